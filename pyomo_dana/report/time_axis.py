"""Legible labels for an axis of periods, over anything from a day to years."""

from __future__ import annotations

import textwrap

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pyomo_dana.report.figures import literal

_MOST_TICKS = 13  # the months of a year, with its end
_CHARACTERS = 66  # the characters that fit side by side under the narrowest plot
_LINE = 12  # characters in a line of a label
_LINES = 3
# The date formats for ticks that are years, months, days, hours, minutes or seconds apart.
_FORMATS = ["%Y", "%b", "%d\n%b", "%H:%M", "%H:%M", "%H:%M:%S"]
# The formats for a tick that starts a larger unit, such as January or midnight.
_FIRST_FORMATS = ["", "%Y", "%d\n%b", "%d\n%b", "%H:%M", "%H:%M"]


def label_periods(axes: Axes, periods: pd.Index, hours: float) -> None:
    """Label the axis, on which period k runs from k to k + 1."""
    axes.set_xlim(0, len(periods))
    if isinstance(periods, pd.PeriodIndex):
        periods = periods.to_timestamp()
    if isinstance(periods, pd.DatetimeIndex) and periods.is_monotonic_increasing:
        _label_dates(axes, periods, hours)
    else:
        _label_as_written(axes, periods, hours)


def _label_dates(axes: Axes, periods: pd.DatetimeIndex, hours: float) -> None:
    """Put ticks on whole hours, days or months, and the full dates in the axis's title."""
    edges = periods.append(periods[-1:] + pd.Timedelta(hours=hours)).to_pydatetime()
    locator = dates.AutoDateLocator(periods.tz, minticks=3, maxticks=_MOST_TICKS)
    formatter = dates.ConciseDateFormatter(
        locator, periods.tz, _FORMATS, zero_formats=_FIRST_FORMATS
    )
    days = dates.date2num(edges)
    ticks = np.asarray(locator.tick_values(edges[0], edges[-1]))
    ticks = ticks[(days[0] <= ticks) & (ticks <= days[-1])]
    axes.set_xticks(
        np.interp(ticks, days, np.arange(len(days))), formatter.format_ticks(list(ticks))
    )
    first, last = (f"{time:%Y-%m-%d}" for time in (periods[0], periods[-1]))
    span = first if first == last else f"{first} to {last}"
    axes.set_xlabel(span + (f" ({literal(periods.tz)})" if periods.tz else ""))


def _label_as_written(axes: Axes, periods: pd.Index, hours: float) -> None:
    """Show as many labels as fit, a whole number of days apart if there are several days."""

    def wrapped(row: int) -> list[str]:
        return textwrap.wrap(str(periods[row]), _LINE, max_lines=_LINES, placeholder="…") or [""]

    sample = np.linspace(0, len(periods) - 1, _MOST_TICKS).astype(int).tolist()
    widest = max(len(line) for row in sample for line in wrapped(row))
    count, day = min(_CHARACTERS // (widest + 2), _MOST_TICKS), 24 / hours
    step = int(np.ceil(len(periods) / count))
    if day.is_integer() and step > day / 2:
        step = int(np.ceil(step / day) * day)
    elif step > 1:
        locator = MaxNLocator(count, integer=True, steps=[1, 2, 3, 4, 6, 10])
        step = max(int(np.diff(locator.tick_values(0, len(periods)))[0]), step)
    rows = range(0, len(periods), step)
    axes.set_xticks(rows, ["\n".join(map(literal, wrapped(row))) for row in rows])
    axes.set_xlabel("period")
