"""The keyword ``contingencies`` as keys, from a list, a dict, a DataFrame or a file."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pyomo_dana.errors import InputError
from pyomo_dana.grid.data.branch_names import MATPOWER_TABLE, TABLES, Label, OutageNames
from pyomo_dana.grid.data.case import Case
from pyomo_dana.grid.data.names import EXACT_NAME
from pyomo_dana.grid.io.matpower.changes import change_file, read_outages
from pyomo_dana.grid.io.spreadsheet.sheet import as_number_or_name, as_text, is_frame
from pyomo_dana.grid.io.spreadsheet.text import is_path, naming
from pyomo_dana.grid.io.tables import contingency_table
from pyomo_dana.grid.io.tables.contingency_table import Keys, Together, table_of

_FORMS = "'all', 'n-1', or a list, a DataFrame or a file of branches and generators"
_IF_REMARKS = " If a cell is a heading or a remark, put the header branch above the branches."
# The columns that identify a row as coming from one table of a net, or from its results. If
# several tables match, the last one is taken.
_OWN_COLUMNS = {
    "line": ("x_ohm_per_km", "i_ka"),
    "trafo": ("vk_percent", "i_lv_ka"),
    "trafo3w": ("vk_hv_percent", "i_mv_ka"),
    "impedance": ("xft_pu",),
}
_OTHER_TABLES = ("bus", "buses", "load", "loads", "shunt", "shunts", "storage", "dcline", "dclines")
_ENDS = {"trafo": ("hv_bus", "lv_bus"), "line": ("from_bus", "to_bus")}
_ENDS["impedance"] = _ENDS["line"]


def read_contingencies(given: Any, case: Case) -> tuple[dict[str, list[str]], list[str]]:
    """Return the keys that fail in each contingency, by its name, and the warnings."""
    if path := change_file(given):
        with naming(os.fspath(given)):
            found = read_outages(path, case).items()
        return _by_name(
            [Together(f"contingency {label}", [*keys]) for label, keys in found], False
        ), []
    names = OutageNames(case)
    if isinstance(given, str) and not os.path.isfile(given):
        parts = [given] if names.candidates(given) else given.split(",")
        if all(map(names.candidates, parts)) or not is_path(given):
            given = parts
    is_file = isinstance(given, str | os.PathLike)
    with naming(os.fspath(given) if is_file else "contingencies"):
        keys = contingency_table.read_file(Path(given), names) if is_file else _keys(given, names)
        names.refuse(names.unknown, "branch", remedy=_IF_REMARKS if is_file else "")
    return _by_name(keys, True), names.notes + names.buses.notes


def _by_name(listed: Keys, names_matter: bool) -> dict[str, list[str]]:
    """An outage of one element goes by its key, unless the user has named it."""
    groups: dict[str, list[str]] = {}
    for item in filter(None, listed):
        name, keys = (
            (item.name, list(dict.fromkeys(item.keys)))
            if isinstance(item, Together)
            else (item, [item])
        )
        name = name if names_matter or len(keys) > 1 else keys[0]
        if groups.setdefault(name, keys) != keys:
            raise InputError(f"Two different contingencies are named {name!r:.60}. Rename one.")
    return groups


def _keys(given: Any, names: OutageNames) -> Keys:
    if is_frame(given):
        return _of_net_rows(given, names) or contingency_table.read_frame(given, names)
    if isinstance(given, Mapping):
        return [key for item in given.items() for key in _of_entry(*item, names)]
    if not isinstance(given, Iterable):
        raise InputError(f"{given!r:.40} is not valid. Give {_FORMS}.")
    return _of_items(list(given), names, table_of(getattr(given, "name", None)))


def _of_net_rows(frame: Any, names: OutageNames) -> Keys:
    """Return the keys of rows taken from a net's tables; none if ``frame`` has other rows."""
    tables = [""] * len(frame)
    for table, columns in _OWN_COLUMNS.items():
        is_own = frame.filter(columns).notna().any(axis=1).tolist()
        tables = [table if own else other for own, other in zip(is_own, tables, strict=True)]
    if not all(tables) or names.tables[MATPOWER_TABLE]:
        return []
    index = _labels(frame.get("index", frame.index))
    keys = [names.resolve([label], table)[0] for label, table in zip(index, tables, strict=True)]
    may_be_reset = "index" not in frame and index == list(range(len(frame)))
    for key, table, row in zip(keys, tables, frame.to_dict("records"), strict=True):
        fitting = _fitting(row, table, names)
        if key and (key not in fitting or (may_be_reset and not set(fitting) <= set(keys))):
            raise InputError(
                f"The row at the index of {key} may be another branch, as after reset_index. Give "
                f"the branches' own indices, as in {{{table!r}: [...]}}."
            )
    return keys


def _fitting(row: Mapping[str, Any], table: str, names: OutageNames) -> list[str]:
    """Return the branches of ``table`` that have the buses and the name in ``row``."""
    ends = [as_number_or_name(row[end]) for end in _ENDS.get(table, ()) if end in row]
    keys = names.joining(*ends) if len(ends) == 2 else list(names.tables[table].values())
    named = names.fitting(as_text(row.get("name")), EXACT_NAME)
    return [key for key in keys if key.startswith(f"{table} ") and (key in named or not named)]


def _of_entry(word: Any, value: Any, names: OutageNames) -> Keys:
    """Resolve one entry of pandapower's ``{"line": {"index": [0]}}``, or of ``{"line": [0]}``."""
    if isinstance(value, Mapping) and "index" in value:
        value = value["index"]
    if not (table := table_of(word)):
        if _is_several(value) and _is_group(word, value, names):
            return [_together(as_text(word), _keys(value, names))]
        if value is False or (isinstance(value, str) and names.candidates(value)):
            raise InputError(f"The entry {word!r:.40}: {value!r:.40} is unclear. Give a list.")
        return _of_items([word], names)
    if isinstance(value, Mapping):
        raise InputError(f"The entry {word!r} needs a list under the key 'index'.")
    return _of_items(list(value) if _is_several(value) else [value], names, table)


def _is_group(word: Any, value: Any, names: OutageNames) -> bool:
    """Return whether an entry names a group, and not an element with some data beside it."""
    is_element = isinstance(word, str) and bool(names.candidates(word))
    labels = [] if isinstance(value, Mapping) else [as_number_or_name(item) for item in value]
    texts = [label for label in labels if isinstance(label, str) and names.candidates(label)]
    if is_element and texts and word not in texts:
        raise InputError(f"The entry {word!r:.40} is an element, and lists others. Rename it.")
    # In a net, or under a word such as "bus", numbers may be the rows of another table.
    is_table = str(word).lower() in _OTHER_TABLES or not names.tables[MATPOWER_TABLE]
    if not is_element and is_table and any(isinstance(label, int) for label in labels):
        raise InputError(
            f"{word!r:.40} is no table of branches or generators. If it names elements that fail "
            "together, give their keys, such as 'line 4'."
        )
    return bool(texts) or not is_element


def _together(name: str, keys: Keys) -> Together:
    if not keys or any(isinstance(key, Together) for key in keys):
        raise InputError(f"The contingency {name!r:.60} needs a plain list of what fails.")
    return Together(name, keys)


def _of_items(items: list[Any], names: OutageNames, table: str = "") -> Keys:
    """Resolve each item: a label, a table and an index such as ``("line", 3)``, or two buses."""
    keys: Keys = [None] * len(items)
    singles, pairs = {}, {}
    for k, item in enumerate(items):
        if isinstance(item, Mapping):
            keys += _keys(item, names)
            continue
        if hasattr(item, "nunique"):
            raise InputError("It holds an Index or a Series. Give {'line': ..., 'trafo': ...}.")
        parts = _labels(item if _is_several(item) else [item])
        if len(parts) == 1:
            singles[k] = parts[0]
        elif len(parts) == 2 and (own := table_of(parts[0])) in TABLES:
            keys[k] = names.resolve(parts[1:], own)[0]
        elif len(parts) == 2 and (names.joining(*parts) or all(isinstance(p, int) for p in parts)):
            pairs[k] = parts[0], parts[1]
        elif parts and all(isinstance(part, str) and names.candidates(part) for part in parts):
            keys[k] = Together(" + ".join(map(str, parts)), names.resolve(parts))
        else:
            singles[k] = " ".join(map(str, parts))
    if len(singles) > 2 and set(singles.values()) <= {0, 1}:
        raise InputError("It holds only 0 and 1, as a mask does. Give the branches themselves.")
    found = [*names.resolve(list(singles.values()), table), *names.between(list(pairs.values()))]
    for k, key in zip([*singles, *pairs], found, strict=True):
        keys[k] = key
    return keys


def _is_several(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)


def _labels(values: Iterable[Any]) -> list[Label]:

    return list(map(as_number_or_name, values))
