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
NAME = "name"  # given in place of a table, it says that numbers are the branches' names
# The tables in which a bare number is looked up. Switches are left out, as in contingencies="all".
_NUMBERED = (MATPOWER_TABLE, "line", "trafo", "trafo3w", "impedance")
UNIT_TABLES = "gen", "sgen", "ext_grid"
TABLES = (*_NUMBERED, "switch", *UNIT_TABLES)


class BranchNames(Names):
    """Looks up a case's branches, in service or not. ``unknown`` collects the failed labels."""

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
        """Return the key of each label, or None for one that is unknown.

        Numbers refer to ``table``, or by default to the only table that has them all.
        """
        numbers = [label for label in labels if isinstance(label, int)]
        by_number = self._numbered(numbers, table) if numbers else {}
        keys = [by_number[n] if isinstance(n, int) else self.find(n) for n in labels]
        prefix = f"{table} " if table in TABLES else ""
        missing = (label for label, key in zip(labels, keys, strict=True) if key is None)
        self.unknown += [f"{prefix}{n}" if isinstance(n, int) else n for n in missing]
        return keys

    def between(self, ends: Sequence[tuple[Label, Label]]) -> list[str | None]:
        """Return the key of the one branch that joins each pair of buses, or None if none does."""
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
        """Return the keys of the branches between two buses; none if a bus is unknown."""
        try:
            return self._by_ends.get(frozenset(self.buses.positions([a, b])), [])
        except InputError:
            return []

    @cached_property
    def buses(self) -> BusNames:
        """The lookup of the case's buses."""
        return BusNames(self.case)

    @cached_property
    def _by_ends(self) -> dict[frozenset[int], list[str]]:
        branches, found = self.case.branches, defaultdict(list)
        ends = zip(branches.source.tolist(), branches.target.tolist(), strict=True)
        for key, pair in zip(branches.keys, ends, strict=True):
            found[frozenset(pair)].append(key)
        return found

    def _numbered(self, numbers: list[int], table: str) -> dict[int, str | None]:
        """Return the key for each number. All are read in one way, which must be unambiguous."""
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
            table = MATPOWER_TABLE  # in a MATPOWER case, a row number takes precedence over a name
        elif table in ("", MATPOWER_TABLE):
            readings = {name: readings[name] for name in (*_NUMBERED, NAME) if name in readings}
            table = _only_fit(readings, numbers)
        if table == NAME:
            return {n: self.choose(str(n), found) for n, found in zip(numbers, named, strict=True)}
        return dict(zip(numbers, readings.get(table, [None] * len(numbers)), strict=True))


class OutageNames(BranchNames):
    """Looks up branches, and units for the texts that fit no branch."""

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        absent = [key for key in case.absent if key.partition(" ")[0] in UNIT_TABLES]
        self._units = Names(case, [*(unit.key for unit in case.units), *absent], absent={})
        for key in self._units.keys:
            table, _, number = key.partition(" ")
            if table in UNIT_TABLES:
                self.tables[table][number] = key

    def candidates(self, text: str) -> list[str]:
        return super().candidates(text) or (
            [] if text.isdecimal() else self._units.candidates(text)
        )

    def is_unit_name(self, text: str) -> bool:
        """Return whether ``text`` fits only by a unit's name, as a substation's name may."""
        return not super().candidates(text) and text not in self._units.keys

    def hint(self, text: str) -> str:
        if text in self.case.loads.keys:
            return f" {text} is not dispatched, so it cannot be an outage."
        return super().hint(text)

    def spellings(self) -> list[str]:
        return super().spellings() + self._units.spellings()


def _only_fit(readings: dict[str, list[str | None]], numbers: list[int]) -> str:
    """Return the table that has every number, or else the one that has the most."""
    whole = {name: keys for name, keys in readings.items() if all(keys)}
    if len({tuple(keys) for keys in whole.values()}) > 1 and MATPOWER_TABLE not in whole:
        ways = (f"{'names' if name == NAME else f'indices of net.{name}'}" for name in whole)
        first = next(iter(whole))
        raise InputError(
            f"The numbers {listed(numbers)} could be {' or '.join(ways)}. Say which: write "
            f"{whole[first][0]!r}, head the column {first}, or give {{{first!r}: [...]}}."
        )
    return max(readings, key=lambda name: sum(map(bool, readings[name])))
