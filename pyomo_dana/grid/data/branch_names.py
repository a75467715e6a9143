"""Finds the branches that a user lists: by key, by name, by number, or by their two buses."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

from pyomo_dana.errors import InputError, listed
from pyomo_dana.grid.data.case import Case
from pyomo_dana.grid.data.names import EXACT_NAME, BusNames, Names

Label = int | str

MATPOWER_TABLE = "branch"
NAME = "name"  # in place of a table, where numbers can only be names
# The tables in which a bare number is looked up. As for "all", switches are left out.
_NUMBERED = (MATPOWER_TABLE, "line", "trafo", "trafo3w", "impedance")
TABLES = (*_NUMBERED, "switch")


class BranchNames(Names):
    """The branches of a case, in service or not. ``unknown`` collects what was not found."""

    def __init__(self, case: Case) -> None:
        branches = case.branches
        short = {key.partition(" (")[0]: key for key in branches.keys}
        aliases = short | dict(zip(branches.names, branches.keys, strict=True))
        aliases = {alias: key for alias, key in aliases.items() if alias != key}
        super().__init__(case, branches.keys, absent={}, aliases=aliases)
        self.unknown: list[str] = []
        self.tables: dict[str, dict[str, str]] = {table: {} for table in TABLES}
        for text, key in short.items():
            table, _, number = text.partition(" ")
            self.tables[table][number] = key

    def resolve(self, labels: Sequence[Label], table: str = "") -> list[str | None]:
        """The key of each label. Numbers are rows of ``table``, or of the only one that fits."""
        numbers = [label for label in labels if isinstance(label, int)]
        by_number = self._numbered(numbers, table) if numbers else {}
        keys = [by_number[n] if isinstance(n, int) else self.find(n) for n in labels]
        prefix = f"{table} " if table in TABLES else ""
        missing = (label for label, key in zip(labels, keys, strict=True) if key is None)
        self.unknown += [f"{prefix}{n}" if isinstance(n, int) else n for n in missing]
        return keys

    def between(self, ends: Sequence[tuple[Label, Label]]) -> list[str | None]:
        """The key of the one branch that joins each pair of buses."""
        places = self.buses.positions([bus for pair in ends for bus in pair])
        keys: list[str | None] = []
        for (a, b), *pair in zip(ends, places[::2], places[1::2], strict=True):
            found = self._by_ends.get(frozenset(pair), [])
            if len(found) > 1:
                raise InputError(
                    f"Several branches join the buses {a} and {b}: {listed(found)}. List the one "
                    "that is meant by its key or name."
                )
            keys.append(found[0] if found else None)
            self.unknown += [] if found else [f"{a}-{b}"]
        return keys

    def joining(self, a: Label, b: Label) -> list[str]:
        """The branches between two buses; none if a bus is not known."""
        try:
            return self._by_ends.get(frozenset(self.buses.positions([a, b])), [])
        except InputError:
            return []

    @cached_property
    def buses(self) -> BusNames:
        """The buses at the branches' ends."""
        return BusNames(self.case)

    @cached_property
    def _by_ends(self) -> dict[frozenset[int], list[str]]:
        branches, found = self.case.branches, defaultdict(list)
        ends = zip(branches.source.tolist(), branches.target.tolist(), strict=True)
        for key, pair in zip(branches.keys, ends, strict=True):
            found[frozenset(pair)].append(key)
        return found

    def _numbered(self, numbers: list[int], table: str) -> dict[int, str | None]:
        """All numbers of one list are read in the same way, and only if just one way fits them."""
        readings = {
            name: [self.tables[name].get(str(n)) for n in numbers]
            for name in TABLES
            if self.tables[name]
        }
        named = [self.fitting(str(number), EXACT_NAME) for number in numbers]
        readings[NAME] = [found[0] if found else None for found in named]
        is_row = table in ("", "line") or (table == NAME and not all(named))
        if (
            MATPOWER_TABLE in readings
            and is_row
            and (all(readings[MATPOWER_TABLE]) or not all(named))
        ):
            table = MATPOWER_TABLE  # there a number is a key, and wins
        elif table in ("", MATPOWER_TABLE):
            readings = {name: readings[name] for name in (*_NUMBERED, NAME) if name in readings}
            table = _only_fit(readings, numbers)
        if table == NAME:
            return {n: self.choose(str(n), found) for n, found in zip(numbers, named, strict=True)}
        return dict(zip(numbers, readings.get(table, [None] * len(numbers)), strict=True))


def _only_fit(readings: dict[str, list[str | None]], numbers: list[int]) -> str:
    """The reading that finds every number; if none does, the one that finds the most."""
    whole = {name: keys for name, keys in readings.items() if all(keys)}
    if len({tuple(keys) for keys in whole.values()}) > 1 and MATPOWER_TABLE not in whole:
        ways = (f"{'names' if name == NAME else f'indices of net.{name}'}" for name in whole)
        first = next(iter(whole))
        raise InputError(
            f"The numbers {listed(numbers)} could be {' or '.join(ways)}. Say which: write "
            f"{whole[first][0]!r}, head the column {first}, or give {{{first!r}: [...]}}."
        )
    return max(readings, key=lambda name: sum(map(bool, readings[name])))
