"""Dates and clock times in text. pandas parses the dates, with one format for a whole column."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyomo_dana.linalg.arrays import Array

MINUTE, HOUR, DAY = 60, 3600, 86400  # times are seconds since 1970, in the profile's local time

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*"
_CLOCK = re.compile(
    r"(?<![\d:])(?P<hour>\d{1,3})(?=:\d\d|h\d\d|\s?[ap]\.?m\b)"
    r"(?:[:h](?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:\.\d+)?))?)?(?!\d)"
    r"(?:\s?(?P<half>[ap])\.?m\b\.?)?"
)
_OFFSET = re.compile(r"\s*\(?(?:(?:utc|gmt)?\s?([-+])(\d\d?):?(\d\d)?|z|utc|gmt)\)?(?![\w.:/])")
_UNTIL = re.compile(r"(?:\s*\(?[a-z]{2,5}\)?)?(?:\s*[-–—/]\s*|\s+(?:to|bis)\s+)(?=\w)")
_COMPACT = re.compile(r"^(\d{8})[t _:-]?(\d\d)(\d\d)?(\d\d)?(?=$|z|[-+]\d\d)")
_DOTTED_CLOCK = re.compile(r"(?<=\d{4} )(\d\d?)\.(\d\d)(?:\.(\d\d))?$")
_DATE = re.compile(rf"\d{{1,4}} (?:\d\d?|{_MONTH}) \d{{1,4}}|{_MONTH} \d\d? \d{{2,4}}|\d{{8}}")
_DAY_OF_YEAR = re.compile(rf"\d\d? (?:\d\d?|{_MONTH})|{_MONTH} \d\d?")
_CALENDAR = re.compile(rf"(?<!\d)(?:19|20)\d\d(?!\d)|\d[./-]\d+[./-]\d|^(?:{_MONTH}|{_WEEKDAY})\b")
_FORMATS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %b %Y", "%b %d %Y", "%Y %b %d"),
    *("%d %m %y", "%m %d %y", "%y %m %d", "%d %b %y", "%b %d %y"),
)
_COMPACT_FORMATS = ("%Y%m%d", "%d%m%Y", "%m%d%Y")
_YEARS = range(1900, 2200)
# One zone for each hour and rule at which clocks change on the large grids.
_ZONES = (
    *("Europe/London", "Europe/Berlin", "Europe/Athens", "America/New_York", "America/Santiago"),
    *("Australia/Sydney", "Pacific/Auckland"),
)


@dataclass(frozen=True)
class Stamp:
    """The parts of a label. The clock and the offset are in seconds, and NaN where not given."""

    date: str  # its numbers and month, separated by spaces
    clock: float = np.nan
    offset: float = np.nan  # from UTC
    end: float = np.nan  # the clock at the end of an interval

    @classmethod
    def of(cls, label: str) -> Stamp:
        """Split ``Mon, 5 Feb 2024 1:00 PM +01:00`` or ``05.02.2024 13:00 - 14:00``."""
        text = _COMPACT.sub(_spread, label[:200].lower().strip())
        text = _DOTTED_CLOCK.sub(lambda m: f"{m[1]}:{m[2]}:{m[3] or '00'}", text)
        if not (clock := _CLOCK.search(text)):
            return cls(_plain_date(re.split(r"\s[-–]\s|\sto\s", text)[0]))
        date, rest = _plain_date(text[: clock.start()].removesuffix("t")), text[clock.end() :]
        offset = end = np.nan
        # `00:00-01:00` may be an offset or an interval. Both are noted, and the column decides.
        if zone := _OFFSET.match(rest):
            size = HOUR * int(zone[2] or 0) + MINUTE * int(zone[3] or 0)
            offset = -size if zone[1] == "-" else size
            rest = rest[zone.end() :] or rest
        if (until := _UNTIL.match(rest)) and (last := _CLOCK.search(rest, until.end())):
            end = _seconds(last)
        elif not date and _DATE.fullmatch(after := _plain_date(rest)):
            date = after
        return cls(date, _seconds(clock), offset, end)

    @property
    def has_date(self) -> bool:
        """Whether the label has the shape of a whole date."""
        return bool(_DATE.fullmatch(self.date))

    @property
    def has_clock(self) -> bool:
        """Whether the label gives a time of day."""
        return self.clock == self.clock


def is_time(label: str) -> bool:
    """Return whether a text holds a date or a time of day."""
    stamp = Stamp.of(label)
    # The header `Time (UTC+01:00)` is not a time.
    return stamp.has_date or (stamp.has_clock and not re.search("utc|gmt|time", stamp.date))


def mentions_calendar(label: str) -> bool:
    """Return whether a text has a year, a month or a weekday, and so does not just name an hour."""
    text = label.lower()
    full_month = text[:3] if re.fullmatch(rf"{_MONTH}[a-z]*(?:ary|ch|il|e|y|ust|ber)", text) else ""
    return bool(_CALENDAR.search(full_month or text) or re.fullmatch(r"\d+[/.]\d+\.?", text))


def date_readings(dates: Sequence[str]) -> list[Array]:
    """Parse ``dates`` under each format that fits them all, with the day-first formats first."""
    codes, distinct = pd.factorize(np.array(dates, dtype=object))
    if all(_DAY_OF_YEAR.fullmatch(date) for date in distinct):
        # With no year, assume a leap year only if there is a 29 February.
        years = (date_readings([f"{date} {year}" for date in distinct]) for year in (2001, 2004))
        return [days[codes] for days in next(filter(None, years), [])]
    if not all(_DATE.fullmatch(date) for date in distinct):
        return []
    found: list[Array] = []
    for form in _COMPACT_FORMATS if distinct[0].isdigit() else _FORMATS:
        days = pd.to_datetime(distinct, format=form, errors="coerce")
        if not days.hasnans and days.year.isin(_YEARS).all():
            seconds = days.to_numpy("datetime64[s]").astype(float)[codes]
            if not any(np.array_equal(seconds, other) for other in found):
                found.append(seconds)
    return found


def as_index(seconds: Array) -> pd.DatetimeIndex:
    """Convert seconds since 1970 to a DatetimeIndex."""
    return pd.DatetimeIndex(pd.to_datetime(seconds.round().astype(np.int64), unit="s"))


def clock_changes(near: float, shift: float) -> list[float]:
    """Return the times within two days of ``near`` at which a zone's clocks move by ``shift``."""
    hours = (near // HOUR + np.arange(-48, 49)) * HOUR
    found = []
    for zone in _ZONES:
        local = as_index(hours).tz_localize("UTC").tz_convert(zone).tz_localize(None)
        wall = local.to_numpy("datetime64[s]").astype(float)
        found += (wall[:-1][np.diff(wall) == HOUR + shift] + HOUR).tolist()
    return found


def _spread(match: re.Match[str]) -> str:
    return f"{match[1]} {match[2]}:{match[3] or '00'}:{match[4] or '00'}"


def _plain_date(text: str) -> str:
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", text)
    words = re.findall(r"\d+|[^\W\d_]+", text)
    if len(words) > 3:
        words = [word for word in words if not re.fullmatch(rf"{_WEEKDAY}|at|of|[年月日]", word)]
    return " ".join(word[:3] if re.match(_MONTH, word) else word for word in words)


def _seconds(clock: re.Match[str]) -> float:
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] == "p" else 0)
    return HOUR * hour + MINUTE * int(clock["minute"] or 0) + round(float(clock["second"] or 0))
