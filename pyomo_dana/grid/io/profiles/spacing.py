"""Finds the order of a profile's rows and the length of a period, from the rows' times."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyomo_dana.grid.io.profiles.dates import DAY, HOUR, MINUTE, as_index, clock_changes
from pyomo_dana.linalg.arrays import Array, Index

_LONGEST_PERIOD = 31 * DAY
_GIVE_LENGTH = "give the length of a period with period_hours (--period-hours)."


@dataclass(frozen=True)
class Spacing:
    """The rows in order of time, and the length of a period or else why there is none."""

    order: Index
    hours: float = np.nan
    problem: str = ""
    times: Array | None = None  # the time of each row as listed, if the rows have dates
    remarks: tuple[str, ...] = ()  # for the summary


def unknown(labels: Sequence[str]) -> Spacing:
    """Return the spacing for labels from which no period length follows."""
    shown = ", ".join(f"{label:.40}" for label in labels[:2])
    text = f"The labels {shown}, ... do not tell how long a period is. Write times, or "
    return Spacing(np.arange(len(labels)), problem=text + _GIVE_LENGTH)


def of_numbers(seconds: Array, labels: Sequence[str], cycle: float = 0.0) -> Spacing:
    """Return the spacing of times with no dates. They may wrap around after ``cycle`` seconds."""
    order, steps = np.arange(len(seconds)), np.diff(seconds)
    if cycle:
        steps = np.where(steps > 0, steps, steps % cycle)
        if ((steps > cycle / 2) & (steps < cycle)).sum() * 2 > len(steps):
            order, steps = order[::-1], (cycle - steps)[::-1]
    elif (steps < 0).all():
        order, steps = order[::-1], -steps[::-1]
    return _even(order, steps, labels)


def of_dates(
    readings: Sequence[Array],
    labels: Sequence[str],
    offsets: Array | None = None,
    counted: bool = False,
    day_first: bool = False,
) -> Spacing:
    """Return the spacing on which the plausible ``readings`` of the dates agree.

    ``counted`` says that the time of day is a count of periods, and ``day_first`` that the dates
    are written in a style that puts the day first.
    """
    found = [_of_reading(times, labels, offsets, counted) for times in readings]
    even = [spacing for spacing in found if not spacing.problem]
    likely = [spacing for spacing in even if _is_usual(spacing.hours * HOUR)]
    if not likely:
        # The reading that spans the least time is the one that the writer meant.
        return found[int(np.argmin([np.ptp(times) for times in readings]))]
    best = min(likely, key=lambda spacing: spacing.hours)
    if day_first and best is found[0]:
        return best
    others = [f"{s.hours:g} hours" for s in likely if s.hours != best.hours]
    others += ["calendar months" for t in readings if t is not best.times and _is_monthly(t)]
    if others:
        text = (
            f"The dates {labels[0]}, {labels[1]}, ... give periods of {best.hours:g} hours or of "
            f"{others[0]}, as the day or the month comes first. Write them as 2024-12-31, or "
        )
        return replace(best, hours=np.nan, problem=text + _GIVE_LENGTH)
    return best


def with_length(spacing: Spacing, seconds: float, labels: Sequence[str]) -> Spacing:
    """Return ``spacing``, checked against the length of the intervals that label the rows."""
    # An interval may end a minute early, as 00:00 - 00:59 does.
    gap = spacing.hours * HOUR - seconds
    if spacing.problem or 0 <= (gap % DAY if seconds >= DAY - MINUTE else gap) <= MINUTE:
        return spacing
    first, second = (labels[row] for row in spacing.order[:2])
    text = f"The intervals {first} and {second} do not meet. Fill the gap, or {_GIVE_LENGTH}"
    return replace(spacing, hours=np.nan, problem=text)


def skipped_by_clocks(spacing: Spacing, rows: Index) -> bool:
    """Return whether ``rows`` are exactly the hours that are skipped when clocks go forward."""
    if spacing.times is None or spacing.problem:
        return False
    times = spacing.times[rows]
    for day in np.unique(times // DAY):
        night = times[times // DAY == day]
        starts = clock_changes(night[0], HOUR)
        inside = any(start <= night.min() and night.max() <= start + HOUR for start in starts)
        if not (inside and np.isclose(len(night) * spacing.hours, 1)):
            return False
    return True


def _of_reading(
    times: Array, labels: Sequence[str], offsets: Array | None, counted: bool
) -> Spacing:
    whole_days = (times % DAY == times[0] % DAY).all() and len(np.unique(times)) == len(times)
    instants = times if offsets is None or whole_days else times - offsets
    listed = np.arange(len(times))
    ordered = np.argsort(instants, kind="stable")
    # Reversing, unlike sorting, keeps apart the two runs of the hour that clocks repeat.
    newest_first = (np.diff(instants) < 0).sum() > (np.diff(instants) > 0).sum()
    for order in (listed[::-1] if newest_first else listed, ordered):
        steps, remarks = np.diff(instants[order]), []
        if offsets is None:
            for i in _changes(times[order], steps, counted):
                steps[i] = _usual(steps)
                remarks.append(f"clocks change after {labels[order[i]]}")
        spacing = replace(_even(order, steps, labels), times=times, remarks=tuple(remarks))
        if not spacing.problem:
            break
    return spacing


def _changes(times: Array, steps: Array, counted: bool) -> list[int]:
    """Return the steps that are an hour off, at a time when some zone changes its clocks."""
    step, found = _usual(steps), []
    for i in np.flatnonzero(steps != step).tolist():
        shift = steps[i] - step
        if step > HOUR or abs(shift) != HOUR:
            break
        # A count of periods makes up for the change only at the end of the day.
        first = times[i] - (DAY if counted else 0)
        if not any(first <= start <= times[i] + step for start in clock_changes(times[i], shift)):
            break
        found.append(i)
    return found


def _usual(steps: Array) -> float:
    """Return the commonest forward step; the shortest if several are equally common."""
    values, counts = np.unique(steps[steps > 0], return_counts=True)
    return float(values[counts.argmax()]) if len(values) else np.nan


def _even(order: Index, steps: Array, labels: Sequence[str]) -> Spacing:
    step = _usual(steps)
    for i in np.flatnonzero(~np.isclose(steps, step, rtol=1e-9, atol=0)):
        before, after = labels[order[i]], labels[order[i + 1]]
        if steps[i] == 0:
            text = f"The profile has {after} twice. Keep one row for each period, or "
        else:
            cause = "have a gap" if steps[i] > step else "do not rise evenly"
            text = f"The profile's times {cause} between {before} and {after}. Resample it, or "
        return Spacing(order, problem=text + _GIVE_LENGTH)
    return Spacing(order, step / HOUR)


def _is_usual(step: float) -> bool:
    return step < DAY or (step % DAY == 0 and step <= _LONGEST_PERIOD)


def _is_monthly(times: Array) -> bool:
    dates = as_index(times)
    months = set(np.diff(12 * dates.year + dates.month).tolist())
    return bool((dates.day == 1).all()) and len(months) == 1 and 0 not in months
