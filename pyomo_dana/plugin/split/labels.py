"""What the names of variables and constraints tell about the structure."""

from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import numpy as np

from pyomo_dana.plugin import slots
from pyomo_dana.problem.arrays import Index

Key = tuple[Any, ...]


@dataclass(frozen=True, eq=False)
class Names:
    """`unit[3].p[7]` belongs to the family `unit.p`, and has the key (3, 7)."""

    family: Index
    titles: list[str]  # of the families
    keys: list[Key]

    @classmethod
    def of(cls, members: list[Any]) -> "Names":
        owners = list(map(slots.owner, members))
        ids = np.fromiter(map(id, owners), np.int64, len(owners))
        _, first, which = np.unique(ids, return_index=True, return_inverse=True)
        titles: dict[str, int] = {}
        family, prefixes = np.zeros(len(first), dtype=int), {}
        for k in np.argsort(first).tolist():
            title, prefixes[k] = _path(owners[first[k]])
            family[k] = titles.setdefault(title, len(titles))
        keys = list(map(as_key, map(slots.index, members)))
        if any(prefixes.values()):
            keys = [prefixes[k] + key for k, key in zip(which.tolist(), keys, strict=True)]
        return cls(family[which], list(titles), keys)

    def codes(self, members: Index, position: int) -> Index:
        """Number the values that some keys have at one position."""
        keys = list(map(self.keys.__getitem__, members.tolist()))
        ragged = min(map(len, keys)) <= position
        parts = list(map(itemgetter(slice(position, position + 1) if ragged else position), keys))
        number = {part: k for k, part in enumerate(dict.fromkeys(parts))}
        return np.fromiter(map(number.__getitem__, parts), int, len(parts))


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
