"""A load profile: a row for each period."""

from __future__ import annotations

import datetime
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyomo_dana.errors import InputError, suggest
from pyomo_dana.grid.case import Floats
from pyomo_dana.grid.files.headers import Header
from pyomo_dana.grid.files.numbers import readings
from pyomo_dana.grid.files.sheet import Recogniser, Sheet, as_text, by_alias, read_sheet

# A larger factor is far more likely a demand in MW.
MAX_FACTOR = 10.0

_CLOCK = re.compile(r"(\d{1,2}):(\d\d)")
_DATE = re.compile(r"\d+[./-]\d+[./-]\d+")
_WANTED = "a column named factor or demand_mw, or columns named after elements, such as 'load 3'"
_alias = by_alias(
    {
        "factor": "factor scaling scale multiplier loadfactor",
        "demand": "demand load totaldemand totalload",
        "period": "period hour hours time timestamp datetime date t step timestep snapshot",
    }
)


@dataclass(frozen=True)
class Profile:
    """Factors on every load, or their total in MW; and the MW of single elements."""

    periods: pd.Index
    factor: Floats | None = None
    demand: Floats | None = None
    elements: dict[str, Floats] = field(default_factory=dict)

    def step_hours(self) -> float:
        """The length of a period: the spacing of the times, if the periods have any, or 1."""
        if len(self.periods) < 2:
            return 1.0
        if isinstance(self.periods, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex):
            times = getattr(self.periods, "start_time", self.periods)
            steps = (times[1:] - times[:-1]).total_seconds().to_numpy() / 3600
        elif all(clocks := [_CLOCK.search(str(period)) for period in self.periods]):
            # 01/02 may be either month, but the clock alone gives the spacing.
            minutes = [60 * int(clock[1]) + int(clock[2]) for clock in clocks if clock]
            steps = ((np.diff(minutes) - 1) % _minutes_on_dial(self.periods) + 1) / 60
        elif _counts_hours(self.periods):
            return 1.0
        else:
            raise InputError(
                f"The labels {self.periods[0]}, {self.periods[1]}, ... do not tell how long a "
                "period is. Give it in hours with period_hours (--period-hours)."
            )
        for i in np.flatnonzero(~(steps > 0) | (steps != steps[0])):
            raise InputError(
                f"The profile's times do not rise evenly at {self.periods[i + 1]}. Resample it, "
                "or give the length of a period with period_hours (--period-hours)."
            )
        return float(steps[0])


def read_profile(source: Any, keys: Collection[str]) -> Profile:
    """A profile from a file, a DataFrame, a Series or a sequence. ``keys`` names the elements."""
    by_word = {Header.of(key).word: key for key in keys}

    def column(header: Header) -> str | None:
        word = f"load{header.word}" if header.word.isdigit() else header.word
        is_element = word in by_word and not _alias(header)
        return f"element {by_word[word]}" if is_element else _alias(header)

    table = source if isinstance(source, Path) else _as_frame(source)
    if isinstance(table, pd.DataFrame):
        _check_headers(map(Header.of, table.select_dtypes("number").columns), column, keys)
    sheet = read_sheet(table, column, _WANTED)
    # A column of remarks does no harm, but numbers under a misspelt header would be lost.
    numeric = (h for i, h in enumerate(sheet.headers) if any(readings(r[i]) for r in sheet.rows))
    _check_headers(numeric, column, keys)
    if {"factor", "demand"} <= set(sheet.columns) or set(sheet.columns) == {"period"}:
        raise InputError(f"A profile needs {_WANTED}; factor and demand_mw exclude each other.")
    if sheet.skipped:  # passing over it could shorten the horizon
        raise InputError(f"line {sheet.skipped[0]} is not a period with values. Remove it.")
    if isinstance(table, pd.DataFrame) and "period" not in sheet.columns:
        periods = table.index
    else:
        periods = _periods(sheet)
    names = [name for name in sheet.columns if name.startswith("element ")]
    return Profile(
        periods,
        _factors(sheet) if "factor" in sheet.columns else None,
        _megawatts(sheet, "demand") if "demand" in sheet.columns else None,
        {name.removeprefix("element "): _megawatts(sheet, name) for name in names},
    )


def _as_frame(source: Any) -> pd.DataFrame:
    try:
        if isinstance(source, pd.DataFrame | dict):
            frame = pd.DataFrame(source)
        else:
            series = pd.Series(source if np.ndim(source) == 1 else None)
            known = series.name is not None and _alias(Header.of(series.name)) != "period"
            frame = series.to_frame(series.name if known else "factor")
    except (TypeError, ValueError):
        frame = pd.DataFrame()
    if frame.empty:
        raise InputError("The profile must be a Series, a DataFrame, a list or a file, with rows.")
    for period in frame.index[frame.isna().any(axis=1)]:
        raise InputError(f"The profile has no value for period {period}. Fill it in.")
    return frame.rename(columns=str)


def _check_headers(headers: Iterable[Header], column: Recogniser, keys: Collection[str]) -> None:
    for header in headers:
        if header.text and not column(header):
            hint = suggest(header.text, ["factor", "demand_mw", *list(keys)[:5000]])
            raise InputError(
                f"The profile's column {header.text!r} names nothing that is in service. "
                f"It needs {_WANTED}.{hint}"
            )


def _periods(sheet: Sheet) -> pd.Index:
    """The labels of the rows: times where they are in ISO form, else numbers or text."""
    columns = [i for i, header in enumerate(sheet.headers) if _alias(header) == "period"]
    if not columns and not sheet.headers[0].text and sheet.rows[0][0] is not None:
        columns = [0]  # the unnamed index that pandas writes
    if not columns:
        return pd.RangeIndex(len(sheet.rows), name="period")
    texts = [" ".join(_label(row[i]) for i in columns) for row in sheet.rows]
    if all(text.isdecimal() and len(text) < 10 for text in texts):
        return pd.Index([int(text) for text in texts], name="period")
    try:
        times = [datetime.datetime.fromisoformat(text) for text in texts]
        zoned = len({time.utcoffset() for time in times}) > 1
        return pd.DatetimeIndex(pd.to_datetime(times, utc=zoned), name="period")
    except (ValueError, TypeError):
        return pd.Index(texts, name="period")


def _label(cell: object) -> str:
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return cell.date().isoformat()
    return as_text(cell)


def _megawatts(sheet: Sheet, quantity: str) -> Floats:
    values = sheet.measured(quantity, "mw", None)
    for row in np.flatnonzero(~np.isfinite(values)):
        raise InputError(f"line {sheet.lines[row]} of the profile is not a finite number.")
    return values


def _factors(sheet: Sheet) -> Floats:
    values = sheet.percentages("factor", None)
    for value in values[~(abs(values) <= MAX_FACTOR)]:
        raise InputError(
            f"The profile has {value:g} as a factor on the loads, and the limit is "
            f"{MAX_FACTOR:g}. If these are MW, name the Series or the column demand_mw."
        )
    return values


def _counts_hours(periods: pd.Index) -> bool:
    """Whether the labels are words, or count up by one; the count may start again each day."""
    numbers = pd.to_numeric(periods.map(str).str.replace(",", "."), errors="coerce").to_numpy()
    if np.isnan(numbers).any():
        return not any(_DATE.search(str(period)) for period in periods)
    steps = np.diff(numbers)
    return bool(((steps == 1) | (steps == -23)).all())


def _minutes_on_dial(periods: pd.Index) -> int:
    return 720 if str(periods[0]).lower().endswith(("am", "pm")) else 1440
