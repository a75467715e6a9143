"""A table of links between units, as their communication graph."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from pyomo_dana.errors import InputError, suggest
from pyomo_dana.grid.files.sheet import by_alias, read_sheet

if TYPE_CHECKING:
    import pandas as pd

_WANTED = "the columns from and to, each with the names of units"
_column = by_alias(
    {
        "from": "from source fromunit unit1 node1 u a i",
        "to": "to target tounit unit2 node2 v b j",
    }
)


def read_links(source: Path | pd.DataFrame, keys: Sequence[str]) -> list[tuple[str, str]]:
    """A link between two of the units ``keys`` for each row."""
    units = set(keys) - {"from", "to"} if isinstance(source, Path) else set()
    # In a file with no header, a link between the units a and b must not pass for one.
    sheet = read_sheet(source, lambda h: None if h.text in units else _column(h), _WANTED)
    if len(sheet.columns) < 2:
        raise InputError(f"A table of links needs {_WANTED}.")
    known, links = set(keys), []
    for line, *ends in zip(sheet.lines, sheet.texts("from"), sheet.texts("to"), strict=True):
        for end in ends:
            if end not in known:
                raise InputError(f"line {line}: no unit is named {end!r}.{suggest(end, keys)}")
        if ends[0] != ends[1]:
            links.append((ends[0], ends[1]))
    return links
