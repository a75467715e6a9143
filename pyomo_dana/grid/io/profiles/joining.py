"""Reads the keyword ``profile``, which may be several tables, and picks the periods to study."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyomo_dana.errors import InputError
from pyomo_dana.grid.data.case import Case
from pyomo_dana.grid.io.matpower.changes import change_file
from pyomo_dana.grid.io.profiles.read import Profile, read_profile
from pyomo_dana.grid.io.profiles.scenarios import read_scenarios
from pyomo_dana.grid.io.spreadsheet.text import is_path, naming


def read_profiles(
    given: Any, case: Case, hours: float | None, demand_column: str | None, regions: str | None
) -> Profile:
    """Read one profile, or several with the same times. ``regions`` is area, zone or None."""

    def read(source: Any, column: str | None) -> Profile:
        if not isinstance(source, str | os.PathLike):
            return read_profile(source, case, hours, column, regions)
        with naming(os.fspath(source)):
            if path := change_file(source):
                return read_scenarios(path, case, hours, regions)
            return read_profile(Path(source), case, hours, column, regions)

    is_several = isinstance(given, list | tuple) and len(given) > 0 and all(map(_is_table, given))
    sources = list(given) if is_several else [given]
    titles = [
        os.fspath(s) if isinstance(s, str | os.PathLike) else f"profile {k}"
        for k, s in enumerate(sources, 1)
    ]
    profile = read(sources[0], demand_column)
    for source, title in zip(sources[1:], titles[1:], strict=True):
        other = read(source, None)
        with naming(title):
            _check_times(profile, other, titles[0])
            profile = _joined(profile, other)
    return profile


def _is_table(item: object) -> bool:
    return isinstance(item, pd.DataFrame | pd.Series) or is_path(item) or bool(change_file(item))


def _check_times(first: Profile, other: Profile, title: str) -> None:
    """Both are sorted by time, so they must agree row by row."""
    is_dated = first.times is not None and other.times is not None
    mine, theirs = (p.times if is_dated else list(map(str, p.periods)) for p in (first, other))
    if all(getattr(p.periods, "tz", None) for p in (first, other)):
        mine, theirs = (p.periods.tz_convert("UTC") for p in (first, other))
    count = min(len(first.periods), len(other.periods))
    for k in np.flatnonzero(np.asarray(mine)[:count] != np.asarray(theirs)[:count]):
        raise InputError(
            f"Its period {k + 1} is {other.periods[k]}, and that of {title} is {first.periods[k]}. "
            "Give all profiles the same times."
        )
    if len(first.periods) != len(other.periods) or first.hours != other.hours:
        raise InputError(
            f"It has {len(other.periods):,} periods of {other.hours:g} h, and {title} has "
            f"{len(first.periods):,} of {first.hours:g} h. Give all profiles the same times."
        )


def _joined(first: Profile, other: Profile) -> Profile:
    has_total = [p.factor is not None or p.demand is not None for p in (first, other)]
    if all(has_total):
        raise InputError(
            "An earlier profile gives the demand too. Keep one, or name an element here."
        )
    for key in sorted(first.elements.keys() & other.elements.keys()):
        raise InputError(f"An earlier profile has a column for {key} too. Keep one.")
    total = other if has_total[1] else first
    return replace(
        first,
        factor=total.factor,
        demand=total.demand,
        elements=first.elements | other.elements,
        notes=tuple(dict.fromkeys(first.notes + other.notes)),
        remarks=tuple(dict.fromkeys(first.remarks + other.remarks)),
    )


def some_periods(profile: Profile, first: int, last: int) -> Profile:
    """Return the periods from ``first`` to ``last``, which are counted from 1 in order of time."""
    if last > len(profile.periods):
        raise InputError(f"periods ends at {last:,}, and the profile has {len(profile.periods):,}.")
    own = slice(first - 1, last)
    series = {name: getattr(profile, name) for name in ("periods", "factor", "demand", "times")}
    return replace(
        profile,
        **{name: values[own] for name, values in series.items() if values is not None},
        elements={key: values[own] for key, values in profile.elements.items()},
    )
