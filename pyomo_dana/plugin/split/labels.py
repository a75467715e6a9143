"""Derives structure from the names and indices of variables and constraints."""

from functools import cached_property
from operator import itemgetter
from typing import Any

import numpy as np

from pyomo_dana.linalg.arrays import Index
from pyomo_dana.plugin import slots
from pyomo_dana.plugin.read.outline import numbered

Key = tuple[Any, ...]


class Names:
    """The family and key of each component: `unit[3].p[7]` has family `unit.p` and key (3, 7)."""

    def __init__(self, members: list[Any]) -> None:
        self._members, self._numbers = members, dict[Any, int]()
        owners, self._owner = numbered(list(map(slots.owner, members)))
        titles: dict[str, int] = {}
        family, self._prefixes = np.zeros(len(owners), dtype=int), {}
        for k, owner in enumerate(owners):
            title, self._prefixes[k] = _path(owner)
            family[k] = titles.setdefault(title, len(titles))
        self.family: Index = family[self._owner]
        self.titles = list(titles)  # of the families

    @cached_property
    def keys(self) -> list[Key]:
        keys = list(map(slots.index, self._members))
        if set(map(type, keys)) != {tuple}:
            keys = list(map(as_key, keys))
        if not any(self._prefixes.values()):
            return keys
        return [self._prefixes[k] + key for k, key in zip(self._owner.tolist(), keys, strict=True)]

    def codes(self, members: Index, position: int) -> Index:
        """Number the values at one position of the members' keys, consistently across families."""
        keys = list(map(self.keys.__getitem__, members.tolist()))
        ragged = min(map(len, keys)) <= position
        parts = list(map(itemgetter(slice(position, position + 1) if ragged else position), keys))
        for part in dict.fromkeys(parts):
            self._numbers.setdefault(part, len(self._numbers))
        return np.fromiter(map(self._numbers.__getitem__, parts), int, len(parts))


def as_key(index: Any) -> Key:
    return index if type(index) is tuple else () if index is None else (index,)


def _path(component: Any) -> tuple[str, Key]:
    if component is None:  # deleted, though an expression still holds its members
        return "", ()
    prefix: Key = ()
    title = component.local_name
    block = component.parent_block()
    while block is not None and block.parent_block() is not None:
        title, prefix = (
            f"{block.parent_component().local_name}.{title}",
            as_key(block.index()) + prefix,
        )
        block = block.parent_block()
    return title, prefix
