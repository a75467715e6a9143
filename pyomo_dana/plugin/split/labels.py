"""What the names of variables and constraints tell about the structure."""

from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np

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
        owners = [member.parent_component() for member in members]
        ids = np.fromiter(map(id, owners), np.int64, len(owners))
        _, first, which = np.unique(ids, return_index=True, return_inverse=True)
        titles: dict[str, int] = {}
        family, prefixes = np.zeros(len(first), dtype=int), {}
        for k in np.argsort(first).tolist():
            title, prefixes[k] = _path(owners[first[k]])
            family[k] = titles.setdefault(title, len(titles))
        keys = list(map(as_key, map(attrgetter("_index"), members)))
        if any(prefixes.values()):
            keys = [prefixes[k] + key for k, key in zip(which.tolist(), keys, strict=True)]
        return cls(family[which], list(titles), keys)

    def codes(self, members: Index, position: int) -> Index:
        """Number the values that some keys have at one position."""
        seen: dict[Any, int] = {}
        keys = map(self.keys.__getitem__, members.tolist())
        end = position + 1
        return np.array([seen.setdefault(key[position:end], len(seen)) for key in keys], dtype=int)


def as_key(index: Any) -> Key:
    return index if type(index) is tuple else () if index is None else (index,)


def _path(component: Any) -> tuple[str, Key]:
    title, prefix = component.local_name, ()
    block = component.parent_block()
    while block is not None and block.parent_block() is not None:
        title, prefix = (
            f"{block.parent_component().local_name}.{title}",
            as_key(block.index()) + prefix,
        )
        block = block.parent_block()
    return title, prefix
