"""The units, buses or branches that a family of variables or constraints is indexed by."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dana.grid.data.case import Case
from pyomo_dana.linalg.arrays import Index, Mask

Axis = Literal["unit", "bus", "branch"]


def labels_of(case: Case, axis: Axis) -> Sequence[Hashable]:
    """Return the label of every unit, bus or branch."""
    if axis == "unit":
        return [unit.key for unit in case.units]
    return case.bus_labels if axis == "bus" else case.branches.names


@dataclass(frozen=True)
class Members:
    """Some of a case's units, buses or branches."""

    axis: Axis
    chosen: Mask
    labels: Sequence[Hashable]

    @classmethod
    def of(cls, case: Case, axis: Axis, which: ArrayLike | slice = slice(None)) -> Members:
        """Choose elements by a mask or by ascending positions; by default, all of them."""
        labels = labels_of(case, axis)
        chosen = np.zeros(len(labels), bool)
        chosen[which] = True  # type: ignore[index]
        return cls(axis, chosen, list(compress(labels, chosen.tolist())))

    def expand(self, index: Index) -> Index:
        """Widen a table with one column per member to one per element, with -1 for the others."""
        whole = np.full((len(index), len(self.chosen)), -1)
        whole[:, self.chosen] = index
        return whole
