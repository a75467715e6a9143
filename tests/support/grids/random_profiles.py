"""Writes one profile in random forms, and checks what is read from it."""

from __future__ import annotations

import csv
import random
import tempfile
import warnings
from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl
import pandas as pd

import pyomo_dana as dana

UNITS = pd.DataFrame({"name": ["river", "steam"], "pmax": [60, 200], "c1": [10, 40]})
MINUTES = (5, 15, 30, 60, 60, 60, 120, 360, 1440, 1440, 10080)
DATES = (
    *("%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d.%m.%y", "%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y"),
    *("%d-%m-%Y", "%d %b %Y", "%d-%b-%y", "%B %d, %Y", "%a %d %B %Y", "%Y%m%d", "%m.%d.%Y"),
)
CLOCKS = ("%H:%M", "%H:%M:%S", "%I:%M %p", "%I:%M:%S %p", "%H:%M:%S.000")
TIME_HEADERS = ("time", "Timestamp", "", "datetime_beginning_ept", "Time (CET/CEST)", "MTU", "Zeit")
DEMAND_HEADERS = ("demand_mw", "Load (MW)", "mw", "Actual Total Load [MW] - BZN|DE", "TOTALDEMAND")
# With the nights when their clocks change in 2024.
ZONES = {
    "Europe/Berlin": ("03-31", "10-27"),
    "America/Chicago": ("03-10", "11-03"),
    "Australia/Sydney": ("10-06", "04-07"),
}
CAUSES = ("day or the month", "do not tell how long", "several columns of numbers", "could be")

Columns = list[tuple[str, list[Any]]]


def clean_cost(demand: list[float], hours: float) -> float:
    """The river serves the first 60 MW, and steam the rest."""
    return hours * sum(10 * min(mw, 60) + 40 * max(mw - 60, 0) for mw in demand)


def _times(rng: random.Random, step: timedelta, count: int) -> list[datetime]:
    zone = rng.choice(list(ZONES))
    if step > timedelta(hours=1):
        start = datetime(2024, rng.randint(1, 12), rng.choice([1, 2, 5, 12, 13, 28]))
        return [pd.Timestamp(start + i * step, tz="Etc/GMT-1") for i in range(count)]
    day = rng.choice([*ZONES[zone], "02-05", "01-01", "12-31", "02-28", "07-12"])
    start = pd.Timestamp(f"2024-{day} {rng.choice([0, 0, 0, 11, 22])}:00", tz=zone)
    return list(pd.date_range(start, periods=count, freq=step))


def _labels(rng: random.Random, times: list[datetime], step: timedelta, xlsx: bool) -> Columns:
    """One of the ways to label the rows."""
    date, clock, header = rng.choice(DATES), rng.choice(CLOCKS), rng.choice(TIME_HEADERS)
    wall = [datetime(*time.timetuple()[:6]) for time in times]
    both, hourly, daily = f"{date} {clock}", step == timedelta(hours=1), step.days > 0

    def each(spell: Callable[[datetime], Any] | str) -> list[Any]:
        return [t.strftime(spell) if isinstance(spell, str) else spell(t) for t in wall]

    parts = [(name, each(form)) for name, form in (("Year", "%Y"), ("Month", "%m"), ("Day", "%d"))]
    forms: list[Columns] = [
        [(header, each(both))],
        [(header, each(lambda t: t.strftime(both if t.hour or t.minute else date)))],
        [(header, each(lambda t: f"{t:{both}} - {t + step:{both}}"))],
        [(header, [time.isoformat(rng.choice("T ")) for time in times])],
        [(header, [f"{time:{both} %z}" for time in times])],
        [("utc", [f"{t.tz_convert('UTC'):%Y-%m-%dT%H:%MZ}" for t in times]), ("local", each(both))],
        [(header, each(rng.choice(["%Y%m%d%H%M", "%Y%m%dT%H%M%S", "%Y%m%d %H%M"])))],
        [("time", each(lambda t: round((t - datetime(1899, 12, 30)) / timedelta(1), 8)))],
        [("timestamp", [int(time.timestamp()) for time in times])],
        [("Date", each(date)), ("Time", each(clock))],
        [*parts, ("Hour", each("%H")), ("Minute", each("%M"))],
    ]
    if xlsx:
        forms += [[(header, wall)], [("date", each(datetime.date)), ("time", each(datetime.time))]]
    if daily:
        forms += [[("date", each(date))], [(header, each(date))], parts]
    else:
        forms.append(
            [("Date", each(date)), (header, each(lambda t: f"{t:%H:%M}-{t + step:%H:%M}"))]
        )
    if not daily and times[0].utcoffset() == times[-1].utcoffset():
        forms += [
            [(header, each(clock))],
            [(header, each(lambda t: f"{t:%H:%M} - {t + step:%H:%M}"))],
        ]
    if hourly:
        ending = each(lambda t: t.hour + 1)
        forms += [[("Date", each(date)), ("Hour Ending", ending)], [*parts, ("Period", ending)]]
        forms += [[("Date", each(date)), ("HourEnding", [f"{hour:02}:00" for hour in ending])]]
        forms += [[(name, list(range(len(wall))))] for name in ("hour", "")]
    return rng.choice(forms)


def write_profile(seed: int, folder: Path) -> tuple[Path, list[float], float]:
    """A file, and the demand and the length of a period that it stands for."""
    rng = random.Random(seed)
    step, count = timedelta(minutes=rng.choice(MINUTES)), rng.choice([2, 3, 4, 6, 12, 30, 50])
    demand = [rng.choice([rng.randint(20, 250), rng.randint(200, 2500) / 10]) for _ in range(count)]
    xlsx = rng.random() < 0.25
    columns = _labels(rng, _times(rng, step, count), step, xlsx)
    alone = len(columns) == 1 and columns[0][0] != "hour"
    if rng.random() < 0.2:
        columns.append(("zone", ["ZZ"] * count))
    place = rng.choice([len(columns)] * 4 + [1]) if columns[-1][0] else len(columns)
    columns.insert(place, (rng.choice(DEMAND_HEADERS), demand))
    if rng.random() < 0.2 and all(name for name, _ in columns):
        columns.insert(0, ("", list(range(count))))
        alone = False
    body = [list(row) for row in zip(*(cells for _, cells in columns), strict=True)]
    rows = body[:: rng.choice([1, 1, -1])]
    if not alone or rng.random() < 0.85:
        title = rng.choice([[], [], [["Load"]], [["Export of 2024"], []], [["Source", "ISO"]]])
        rows = [*title, [name for name, _ in columns], *rows]
    path = folder / f"profile.{'xlsx' if xlsx else 'csv'}"
    _save(rows, path, rng)
    return path, demand, step / timedelta(hours=1)


def _save(rows: list[list[Any]], path: Path, rng: random.Random) -> None:
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
        return
    separator, mark = rng.choice([",.", ",.", ";,", ";.", "\t.", "\t,", "|."])
    rows = [[str(c).replace(".", mark) if isinstance(c, float) else c for c in r] for r in rows]
    with path.open("w", newline="", encoding=rng.choice(["utf-8", "utf-8-sig", "utf-16"])) as file:
        csv.writer(file, delimiter=separator).writerows(rows)


def outcome(seed: int) -> str:
    """``right``, or ``asked`` for an error that names an ambiguity; anything else is a fault."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", dana.DispatchWarning)
        path, demand, hours = write_profile(seed, Path(folder))
        UNITS.to_csv(units := Path(folder, "units.csv"), index=False)
        try:
            result = dana.run_dispatch(units, profile=path)
        except dana.InputError as error:
            return "asked" if any(cause in str(error) for cause in CAUSES) else f"refused: {error}"
    served, cost = result.dispatch.sum(axis=1).to_numpy(), clean_cost(demand, hours)
    in_order = len(served) == len(demand) and np.allclose(served, demand)
    return "right" if in_order and np.isclose(result.cost, cost) else f"misread: {result.cost}"
