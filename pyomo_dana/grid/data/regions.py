"""The case's own areas and zones, which profiles and reserve requirements can refer to."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable

import numpy as np

from pyomo_dana.grid.data.case import Case
from pyomo_dana.linalg.arrays import Index

KINDS = "area", "zone"


def region_of_buses(case: Case, kind: str = "area") -> list[Hashable | None]:
    """Return each bus's label, or None. A net has only ``bus.zone``, which serves as both kinds."""
    zones = case.extras.zones if kind == "zone" and case.extras else ()
    labels = [plain_label(label) for label in zones or case.zones]
    return labels + [None] * (len(case.buses) - len(labels))


def plain_label(label: object) -> Hashable | None:
    """Return a whole number as an int and anything else as text, or None for a blank."""
    text = "" if label is None else str(label).strip()
    if text in ("", "nan", "<NA>"):
        return None
    whole = text.removesuffix(".0")
    return int(whole) if whole.isdecimal() and str(int(whole)) == whole else text


def loads_by_region(case: Case, kind: str) -> dict[str, Index]:
    """Return the loads that a profile scales, under keys such as ``area 2``."""
    labels, found = region_of_buses(case, kind), defaultdict(list)
    for k in np.flatnonzero(case.loads.varies).tolist():
        if (label := labels[case.loads.bus[k]]) is not None:
            found[f"{kind} {label}"].append(k)
    return {key: np.array(own) for key, own in found.items()}
