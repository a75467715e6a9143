"""The agents of a network problem: areas of the grid, which communicate over their tie lines."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from pyomo_dana.comm import partition
from pyomo_dana.deferred import pd
from pyomo_dana.errors import InputError, listed
from pyomo_dana.grid.data.case import Case
from pyomo_dana.grid.data.names import BusNames, spelt_alike
from pyomo_dana.grid.data.topology import live_branches
from pyomo_dana.grid.io.spreadsheet.sheet import as_number_or_name
from pyomo_dana.grid.io.spreadsheet.text import naming
from pyomo_dana.linalg.arrays import Index

# With more areas each has less work, but they share more constraints and need more communication
# rounds. By default there are √buses / 3 of them: 4 for 118 buses, and 12 for 1,354.
_ROOT_DIVISOR = 3
_MOST_BY_DEFAULT = 32
_LEAST_SHARE = 0.85  # in an even split, the smallest area has about this share of the mean size
_MOST_MEASURED = 500  # with more areas, the all-pairs distances for the radius are too expensive
_FORMS = "a number of areas, 'case', or a mapping or file from bus to area"


@dataclass(frozen=True)
class Areas:
    """A partition of the grid into areas, which are numbered from 0 in the order of ``labels``."""

    labels: Sequence[Hashable]
    of_bus: Index  # the area of each bus; -1 where there is no supply
    of_branch: Index  # the area that owns each flow variable; for a tie line, one of its two areas
    links: Index  # a pair of areas for each tie and DC line
    chosen: bool  # whether the user gave the keyword ``areas``

    def notes(self) -> list[str]:
        """Return a warning for each set of labels that may be different spellings of one area."""
        return spelt_alike(self.labels, "areas")


class DefaultAreas(Areas):
    """The default partition, which is found when it is first read. The PTDF form needs none."""

    def __init__(self, case: Case, island: Index) -> None:
        vars(self).update(chosen=False, _grid=(case, island))

    def __getattr__(self, name: str) -> Any:
        if name in Areas.__dataclass_fields__ and "_grid" in vars(self):
            case, island = vars(self).pop("_grid")
            vars(self).update(vars(find_areas(case, island, None)))
        return object.__getattribute__(self, name)

    def notes(self) -> list[str]:
        return []


def find_areas(case: Case, island: Index, wanted: Any) -> Areas:
    """Return the areas that the keyword ``areas`` asks for. None gives the default partition."""
    supplied, live = island >= 0, live_branches(case, island)
    wires = np.column_stack([case.branches.source[live], case.branches.target[live]])
    dc_lines = np.array([(u.bus, u.link.bus) for u in case.units if u.link], np.intp)
    ends = np.vstack([wires, dc_lines.reshape(-1, 2)])
    if isinstance(wanted, str) and wanted.strip().lower() == "case":
        labels, area = _as_given(case, island, _own_areas(case))
    elif isinstance(wanted, Mapping | pd.Series):
        labels, area = _as_given(case, island, wanted)
    else:
        size = int(supplied.sum())
        parts = _split((np.cumsum(supplied) - 1)[ends], size, _count(wanted, size))
        labels, area = list(range(parts.max() + 1)), np.full(len(island), -1)
        area[supplied] = parts
    links = area[ends]
    links = links[links[:, 0] != links[:, 1]]
    return Areas(labels, area, _flow_owners(case, area, wires), links, wanted is not None)


def _count(wanted: Any, buses: int) -> int:
    if wanted is None:
        return min(max(round(math.sqrt(buses) / _ROOT_DIVISOR), 2), _MOST_BY_DEFAULT, buses)
    try:
        count = math.nan if isinstance(wanted, bool) else float(wanted)
    except (TypeError, ValueError):
        count = math.nan
    if not count.is_integer():
        raise InputError(f"areas={wanted!r:.40} is not valid. Give {_FORMS}.")
    if not 1 <= count <= buses:
        raise InputError(f"areas must be from 1 to the {buses:,} supplied buses, and is {count:g}.")
    return int(count)


def _split(ends: Index, size: int, count: int) -> Index:
    """Partition the buses into ``count`` parts of about equal size, joined by few branches."""
    ends = ends[ends[:, 0] != ends[:, 1]]
    both_ways = np.append(ends[:, 0], ends[:, 1]), np.append(ends[:, 1], ends[:, 0])
    links = sparse.csr_array((np.ones(2 * len(ends)), both_ways), shape=(size, size))
    if links.nnz and find_spec("pymetis"):
        found = (_by_metis(links, count, recursive) for recursive in (True, False))
        # In a very small graph, METIS leaves parts empty or uneven.
        if even := [parts for parts in found if _is_even(np.bincount(parts, minlength=count))]:
            return min(even, key=lambda parts: _communication_cost(parts[ends], count))
    links.data[:] = 1
    return partition.split_graph(links, count).astype(np.intp)


def _is_even(sizes: Index) -> bool:
    return bool(sizes.min() >= max(_LEAST_SHARE * sizes.mean() - 1, 1))


def _communication_cost(ends: Index, count: int) -> tuple[float, float, int]:
    """Return the radius and diameter of the areas' graph, and the number of tie lines.

    The communication rounds grow with the first two, and the messages with the third.
    """
    ties = ends[ends[:, 0] != ends[:, 1]]
    if count > _MOST_MEASURED:
        return 0.0, 0.0, len(ties)
    graph = sparse.csr_array((np.ones(len(ties)), tuple(ties.T)), shape=(count, count))
    hops = csgraph.shortest_path(graph, directed=False, unweighted=True)
    return hops.max(axis=1).min(), hops.max(), len(ties)


def _by_metis(links: sparse.csr_array, count: int, recursive: bool) -> Index:
    import pymetis

    graph = pymetis.CSRAdjacency(links.indptr, links.indices)
    weights, options = links.data.astype(np.int64), pymetis.Options(seed=0)
    found = pymetis.part_graph(count, graph, eweights=weights, recursive=recursive, options=options)
    return np.asarray(found.vertex_part, np.intp)


def _own_areas(case: Case) -> dict[int, Hashable]:
    zones = zip(case.buses, case.zones, strict=False)  # star points have none
    areas = {bus: zone for bus, zone in zones if not _is_blank(zone)}
    if not areas:
        raise InputError(f"{case.name} has no areas or zones of its own. Give areas a number.")
    return areas


def _is_blank(area: Any) -> bool:
    return pd.isna(area) is True or area == ""


def _as_given(case: Case, island: Index, given: Any) -> tuple[list[Hashable], Index]:
    """Return the sorted labels of the user's areas, and each bus's index into them."""
    with naming("areas"):
        positions = BusNames(case).positions([as_number_or_name(bus) for bus, _ in given.items()])
    of_number: dict[int, Hashable] = {}
    for position, (bus, label) in zip(positions, given.items(), strict=True):
        if not isinstance(label, Hashable):
            raise InputError(f"areas gives bus {bus} the area {label!r:.40}. Give {_FORMS}.")
        if not _is_blank(label):
            label = label.item() if isinstance(label, np.generic) else label
            label = int(label) if isinstance(label, float) and label.is_integer() else label
            if of_number.setdefault(case.buses[position], label) != label:
                raise InputError(f"areas gives {case.bus_label(position)} two areas. Keep one.")
    rows = [row for row in np.flatnonzero(island >= 0).tolist() if case.buses[row] != -1]
    if missing := [case.bus_label(row) for row in rows if case.buses[row] not in of_number]:
        raise InputError(f"No area is given for {listed(missing)}. Give every bus one.")
    own = [of_number[case.buses[row]] for row in rows]
    is_numbered = all(isinstance(label, int | float) for label in own)
    labels = sorted(set(own), key=float if is_numbered else str)  # type: ignore[arg-type]
    place = {label: k for k, label in enumerate(labels)}
    area = np.full(len(island), -1)
    area[rows] = [place[label] for label in own]
    # A star point joins the area of a closed winding.
    live, branches = live_branches(case, island), case.branches
    for star, bus in ((branches.target, branches.source), (branches.source, branches.target)):
        joins = live & (area[star] < 0)
        area[star[joins]] = area[bus[joins]]
    return labels, area


def _flow_owners(case: Case, area: Index, wires: Index) -> Index:
    """Return the area that owns each branch's flow variable.

    A tie line belongs to the area at one end, and the balance at its other end becomes a shared
    constraint. That other end is the bus with more tie lines, where one constraint serves them all.
    """
    ties = wires[area[wires[:, 0]] != area[wires[:, 1]]]
    count = np.bincount(ties.ravel(), minlength=len(area))
    source, target = case.branches.source, case.branches.target
    return area[np.where(count[source] > count[target], target, source)]
