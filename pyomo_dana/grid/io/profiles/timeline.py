"""Reads the time from the labels of a profile's rows: dates, clock times, serials or counts."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from pyomo_dana.grid.io.profiles import spacing
from pyomo_dana.grid.io.profiles.dates import (
    DAY,
    HOUR,
    MINUTE,
    Stamp,
    as_index,
    date_readings,
    is_time,
    mentions_calendar,
)
from pyomo_dana.grid.io.profiles.spacing import Spacing
from pyomo_dana.grid.io.spreadsheet.headers import Header
from pyomo_dana.grid.io.spreadsheet.numbers import readings
from pyomo_dana.grid.io.spreadsheet.sheet import as_text, by_alias
from pyomo_dana.linalg.arrays import Array

_role = by_alias(
    {
        "year": "year yr yyyy",
        "month": "month",
        "day": "day days",
        "week": "week",
        "hour": "hour hours hr he hourending hourbeginning hourofday hrend oprhr deliveryhour",
        "minute": "minute minutes",
        "half hour": "settlementperiod halfhour",
        "count": "period t step timestep snapshot interval",
        "date": "date datum",
        "time": "time timestamp datetime",
        "index": "index",
    }
)
_SECONDS = {"week": 7 * DAY, "day": DAY, "hour": HOUR, "half hour": HOUR // 2, "minute": MINUTE}
_UNITS = {"s": 1, "sec": 1, "min": MINUTE, "h": HOUR, "hr": HOUR, "hours": HOUR, "d": DAY}
_PERIODS_PER_DAY = (24, 48, 96, 144, 288)
_SERIALS = (20_000, 80_000)  # Excel's numbers for the days of 1954 to 2119
_SERIAL_OF_1970 = 25_569
_UNIX_SECONDS = (3e8, 4e9)  # 1979 to 2096
_LONGEST_COUNTED_STEP = 12  # hours; 0, 100, 200 is a clock with no colon
_HOURS = re.compile(r"(\d\d?)\s*[-–]\s*\d\d?")


def time_role(header: Header) -> str | None:
    """Return the kind of time that a header names, such as ``hour`` or ``date``, if any."""
    return _role(header) or ("date" if re.search("date(time)?$|^date", header.word) else None)


def as_label(cell: object) -> str:
    """Return a cell as text, with a spreadsheet's or pandas' times in ISO form."""
    if cell is pd.NaT:
        return ""
    if isinstance(cell, pd.Period):
        cell = cell.start_time
    if isinstance(cell, datetime.datetime) and cell.year <= 1900:  # Excel's 24:00
        cell = cell - datetime.datetime(1899, 12, 31)
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), MINUTE)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, datetime.datetime) and not cell.tzinfo and cell.time() == datetime.time():
        return cell.date().isoformat()
    return as_text(cell)


@dataclass(frozen=True)
class Labels:
    """A column that labels the rows."""

    header: Header
    texts: list[str]

    @cached_property
    def role(self) -> str:
        """The kind of time that the header names. A column with no header may be an index."""
        is_index = not self.header.text and (self.numbers is not None or not is_time(self.texts[0]))
        return time_role(self.header) or ("index" if is_index else "time")

    @cached_property
    def numbers(self) -> Array | None:
        """The labels as numbers, or None unless all are. The hours ``03 - 04`` count as 3."""
        values = []
        for text in self.texts:
            found = readings(hours[1] if (hours := _HOURS.fullmatch(text)) else text)
            if not found:
                return None
            values.append(min(found.values()) if "," in text else found.get(".", np.nan))
        return np.array(values) if np.isfinite(values).all() else None

    @cached_property
    def stamps(self) -> list[Stamp]:
        """Each label's date and clock."""
        return [Stamp.of(text) for text in self.texts]

    @cached_property
    def clocks(self) -> Array:
        """Each label's time of day; NaN where it has none."""
        return np.array([stamp.clock for stamp in self.stamps])

    @cached_property
    def dates(self) -> list[Array]:
        """The labels' dates under each format that fits. Serial numbers keep their time of day."""
        if self.numbers is None:
            return date_readings([stamp.date for stamp in self.stamps])
        if self.role in _SECONDS or self.numbers.min() < _SERIALS[0]:
            return []
        return date_readings([stamp.date for stamp in self.stamps]) or self._serials(self.numbers)

    def _serials(self, numbers: Array) -> list[Array]:
        for ticks in (1, 1000):
            if (
                _UNIX_SECONDS[0] < numbers.min() / ticks
                and numbers.max() / ticks < _UNIX_SECONDS[1]
            ):
                return [numbers / ticks]
        seconds = (numbers - _SERIAL_OF_1970) * DAY
        minutes = (seconds / MINUTE).round() * MINUTE
        is_count = self.role in ("count", "index") and not (numbers % 1).any()
        if numbers.max() > _SERIALS[1] or is_count or abs(seconds - minutes).max() > 1:
            return []
        return [minutes]


def read_timeline(columns: Sequence[Labels]) -> tuple[pd.Index, Spacing]:
    """Return the label of each row as listed, and the rows' order and spacing."""
    columns = _with_date_joined(columns)
    named = [column for column in columns if column.role != "index"]
    if not any(column.dates for column in columns if column.role == "index"):
        columns = named or columns
    dated = [column for column in columns if column.dates]
    clocked = [c for c in columns if c.numbers is None and not np.isnan(c.clocks).all()]
    if stamped := [c for c in dated if len(np.unique(_wall(c, c)[0] % DAY)) > 1]:
        # Exports often give each time twice, and UTC has no clock changes.
        date = max(stamped, key=lambda column: "utc" in column.header.text.lower())
        shown, found = [date], _of_stamps(date, date, date.texts)
    elif dated:
        shown, found = _of_days(dated[0], columns, [c for c in clocked if not c.dates])
    elif clocked:
        shown, found = list(columns), _of_clocks(clocked[0], columns)
    else:
        shown, found = list(columns), _of_counts(columns)
    if len(found.order) == 1 and (found.problem or np.isnan(found.hours)):
        found = Spacing(found.order, 1.0)
    return _index(shown, found), found


def _joined(columns: Sequence[Labels]) -> list[str]:
    return [" ".join(parts) for parts in zip(*(column.texts for column in columns), strict=True)]


def _with_date_joined(columns: Sequence[Labels]) -> list[Labels]:
    """Join columns of year, month and day into dates, and of hour and minute into clock times."""
    by_role = {column.role: column for column in columns}
    for roles, form, name in (
        (("year", "month", "day"), "{}-{:0>2}-{:0>2}", "date"),
        (("month", "day"), "2001-{:0>2}-{:0>2}", "date"),
        (("hour", "minute"), "{:0>2}:{:0>2}", "time"),
    ):
        if all(role in by_role for role in roles):
            parts = [by_role.pop(role) for role in roles]
            texts = [form.format(*row) for row in zip(*(p.texts for p in parts), strict=True)]
            rest = [column for column in columns if not any(column is part for part in parts)]
            columns = [Labels(Header.of(name), texts), *rest]
    return list(columns)


def _wall(date: Labels, clock: Labels) -> list[Array]:
    """Return the wall-clock times under each reading of the dates. A missing clock is midnight."""
    return [days + np.nan_to_num(clock.clocks) for days in date.dates]


def _of_stamps(date: Labels, clock: Labels, labels: list[str]) -> Spacing:
    offsets = np.array([stamp.offset for stamp in clock.stamps])
    length = _interval(clock)
    # In `00:00-01:00`, what looks like an offset is the end of an interval.
    are_ends = length and (offsets == [-stamp.end for stamp in clock.stamps]).any()
    zoned = not np.isnan(offsets).any() and not are_ends
    dotted = bool(re.search(r"\d\.\d+\.\d", date.texts[0]))
    found = spacing.of_dates(_wall(date, clock), labels, offsets if zoned else None, False, dotted)
    return _within_intervals(found, length, labels)


def _interval(column: Labels) -> float:
    """Return the usual length of the intervals that a column gives; 0 if it gives none."""
    ends = np.array([stamp.end for stamp in column.stamps])
    if np.isnan(ends).any():
        return 0.0
    lengths = (ends - column.clocks - 1) % DAY + 1
    if not np.isnan([stamp.offset for stamp in column.stamps]).any() and column.dates:
        follows = (ends[:-1] - column.clocks[1:]) % DAY == 0
        precedes = (ends[1:] - column.clocks[:-1]) % DAY == 0
        if len(set(ends)) == 1 or not (follows.all() or precedes.all()):
            return 0.0
    return float(np.sort(lengths)[(len(lengths) - 1) // 2])


def _within_intervals(found: Spacing, length: float, labels: list[str]) -> Spacing:
    if length and len(labels) == 1:
        return Spacing(found.order, length / HOUR)
    return spacing.with_length(found, length, labels) if length else found


def _of_days(
    date: Labels, columns: Sequence[Labels], clocked: Sequence[Labels]
) -> tuple[list[Labels], Spacing]:
    """Return the columns used and the spacing, for dates alone or with a column of times of day."""
    if clocked:
        shown = [c for c in columns if c is date or c is clocked[0]]
        return shown, _of_stamps(date, clocked[0], _joined(shown))
    within = ("hour", "half hour", "count", "time")
    counts = [c for c in columns if c.role in within and c.numbers is not None and not c.dates]
    for count in sorted(counts, key=lambda column: len(set(column.texts)), reverse=True):
        assert count.numbers is not None
        numbers_rows = (abs(np.diff(count.numbers)) == 1).all()
        if not (numbers_rows and len(set(date.texts)) == len(date.texts)):
            return [date, count], _of_periods(date, count, count.numbers)
    return [date], _of_stamps(date, date, date.texts)


def _of_periods(date: Labels, count: Labels, numbers: Array) -> Spacing:
    """Return the time step, from a column of dates and one that numbers each day's periods."""
    labels, several_days = _joined([date, count]), len(set(date.texts)) > 1
    if several_days and (abs(np.diff(numbers)) == 1).all():  # it counts on through the days
        fullest = np.unique(date.texts, return_counts=True)[1].max()
        if count.role in _SECONDS or fullest in _PERIODS_PER_DAY:
            return spacing.of_numbers(numbers * _SECONDS.get(count.role, DAY / fullest), labels)
        return spacing.unknown(labels)
    last = numbers.max() + (numbers.min() == 0)
    if numbers.min() >= 0 and not (numbers % 100).any() and 100 <= numbers.max() <= 2400:
        step = HOUR / 100  # a clock with no colon
    elif count.role in _SECONDS:
        step = _SECONDS[count.role]
    elif last <= 25:
        step = HOUR
    elif fits := [n for n in _PERIODS_PER_DAY if abs(last - n) in (0, n // 24)]:
        step = DAY / fits[0]
    else:
        return spacing.unknown(labels)
    return spacing.of_dates([days + numbers * step for days in date.dates], labels, counted=True)


def _of_clocks(clock: Labels, columns: Sequence[Labels]) -> Spacing:
    """Return the spacing of clock times with no readable date.

    The spacing is unknown if a date-like text beside them changes more than once per day.
    """
    labels = _joined(columns)
    if np.isnan(clock.clocks).any():
        return spacing.unknown(labels)
    found = spacing.of_numbers(clock.clocks, labels, DAY if clock.clocks.max() <= DAY else 0)
    days = [c.texts for c in columns if c.role in ("date", "day") and c is not clock]
    beside = list(zip((stamp.date for stamp in clock.stamps), *days, strict=True))
    if not found.problem and any(mentions_calendar(" ".join(parts)) for parts in beside):
        changes = sum(a != b for a, b in pairwise(beside))
        if changes > np.ceil((len(labels) - 1) * found.hours / 24):
            return spacing.unknown(labels)
        found = replace(found, remarks=("spaced by the clock alone, as the dates are not read",))
    return _within_intervals(found, _interval(clock), labels)


def _of_counts(columns: Sequence[Labels]) -> Spacing:
    """Return the spacing of numbers or words. They count hours, unless the header names a unit."""
    labels = _joined(columns)
    column = max(columns, key=lambda c: (c.role == "hour", len(set(c.texts))))
    numbers = column.numbers
    if numbers is None:
        return _of_words(labels)
    unit = _UNITS.get(column.header.unit) or _SECONDS.get(column.role)
    steps = np.diff(numbers)
    by_one = (abs(steps) == 1).any()
    if unit is None:
        too_large = numbers.min() >= _SERIALS[0] and column.role != "count"
        if not by_one or too_large or column.role in ("date", "month", "year"):
            return spacing.unknown(labels)
    elif unit == HOUR and ((abs(steps) > _LONGEST_COUNTED_STEP) & (abs(steps) != 23)).all():
        return spacing.unknown(labels)
    seconds = numbers * (unit or HOUR)
    starts_again = seconds.min() >= 0 and seconds.max() <= DAY and (unit or HOUR) <= HOUR
    if starts_again and (abs(np.diff(seconds)) > DAY / 2).any():
        return spacing.of_numbers(seconds, labels, DAY)
    return spacing.of_numbers(seconds, labels)


def _of_words(labels: list[str]) -> Spacing:
    """Return the spacing of names such as ``peak``, or of counts with a word such as ``Day 3``."""
    if any(mentions_calendar(label) or readings(label) or not label for label in labels):
        return spacing.unknown(labels)
    parts = [re.fullmatch(r"(\D+)(\d{1,9})", label) for label in labels]
    counted = [part for part in parts if part and parts[0] and part[1] == parts[0][1]]
    if len(counted) == len(labels):
        count = Labels(Header.of(counted[0][1]), [part[2] for part in counted])
        found = _of_counts([count])
        if not found.problem or time_role(count.header) in (*_SECONDS, "month", "year"):
            return found
    return Spacing(np.arange(len(labels)), 1.0)


def _index(shown: Sequence[Labels], found: Spacing) -> pd.Index:
    """Return the periods' index. ISO dates and serials become times, and other text is kept."""
    texts = _joined(shown)
    if found.times is not None and len(shown) == 1 and shown[0].numbers is not None:
        return as_index(found.times).rename("period")
    if all(text.isdecimal() and len(text) < 10 for text in texts):
        return pd.Index([int(text) for text in texts], name="period")
    if len(shown) == 1 and _interval(shown[0]):
        return pd.Index(texts, name="period")
    try:
        times = [datetime.datetime.fromisoformat(text) for text in texts]
        zoned = len({time.utcoffset() for time in times}) > 1
        return pd.DatetimeIndex(pd.to_datetime(times, utc=zoned), name="period")
    except (ValueError, TypeError):
        return pd.Index(texts, name="period")
