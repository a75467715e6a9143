"""The DC power flow of a dispatch, and the branches that it would overload."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import compress

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pyomo_dana.errors import listed
from pyomo_dana.grid.case import Flags, Floats, Ints, Unit
from pyomo_dana.grid.study import Study
from pyomo_dana.grid.topology import adjacency, components

_ROUNDING = 1e-6  # a branch this far over its limit, relatively, is at its limit


class FlowError(Exception):
    """Why the DC power flow has no solution."""


@dataclass(frozen=True)
class Flow:
    """A row a period. Angles are NaN without a supply, and flows where there is no reactance."""

    angle: Floats  # radians, of each bus
    power: Floats  # MW, of each branch, from source to target


@dataclass(frozen=True)
class Overload:
    """A branch over its limit, in its worst period."""

    branch: str
    flow_mw: float
    limit_mw: float
    period: int


def idle_power(unit: Unit) -> float:
    """The flow of a DC line that the dispatch leaves open: its set point, within its limits."""
    return min(max(unit.link.set_point if unit.link else 0.0, unit.lower), unit.upper)


def dc_flow(study: Study, output: Floats) -> Flow:
    """The flow when the units feed in ``output``, which has a row a period."""
    case, branches = study.case, study.case.branches
    live = branches.closed & (study.island[branches.source] >= 0)
    if (unknown := live & ~np.isfinite(branches.reactance + branches.shift)).any():
        keys = listed(compress(branches.keys, unknown))
        raise FlowError(f"the reactance of {keys} is not known")
    fused = live & (branches.reactance == 0)
    node = components(adjacency(case, fused)) if fused.any() else np.arange(len(case.buses))
    wired = live & ~fused
    source, target = node[branches.source[wired]], node[branches.target[wired]]
    susceptance, shift = 1 / branches.reactance[wired], branches.shift[wired]

    size = int(node.max()) + 1
    shifted = susceptance * shift
    fed = np.array([np.bincount(node, row, size) for row in _injections(study, output)], float)
    fed += np.bincount(source, shifted, size) - np.bincount(target, shifted, size)
    reference, offset = _references(study)
    free = np.zeros(size, bool)
    free[node[study.island >= 0]] = True
    free[node[reference]] = False
    angle = _angles(source, target, susceptance, free, fed)

    power = np.zeros((len(output), len(live)))
    power[:, wired] = susceptance * (angle[:, source] - angle[:, target] - shift)
    power[:, fused] = np.nan
    return Flow(angle[:, node] + np.append(offset, np.nan)[study.island], power)


def overloads(study: Study, flow: Flow) -> list[Overload]:
    """The overloaded branches, the worst first."""
    branches = study.case.branches
    size = np.nan_to_num(abs(flow.power))
    peak, period = size.max(axis=0), size.argmax(axis=0)
    loading = peak / branches.limit
    over = np.flatnonzero(loading > 1 + _ROUNDING)
    return [
        Overload(branches.keys[i], float(peak[i]), float(branches.limit[i]), int(period[i]))
        for i in over[np.argsort(-loading[over], kind="stable")]
    ]


def _injections(study: Study, output: Floats) -> Floats:
    fed = -study.bus_demand()
    planned = [(unit, idle_power(unit)) for unit in study.idle]
    for unit, power in [*zip(study.case.units, output.T, strict=True), *planned]:
        for bus, gain in unit.taps:
            fed[:, bus] += gain * power
    return fed


def _references(study: Study) -> tuple[Ints, Floats]:
    """Each island's first slack bus and its angle, or else the bus of its first unit."""
    reference, angle = np.zeros(study.islands, np.intp), np.zeros(study.islands)
    fed = [(bus, 0.0) for unit in [*study.case.units, *study.idle] for bus, _ in unit.taps]
    for bus, slack_angle in reversed([*study.case.slacks.items(), *fed]):
        if (island := study.island[bus]) >= 0:
            reference[island], angle[island] = bus, slack_angle
    return reference, angle


def _angles(source: Ints, target: Ints, susceptance: Floats, free: Flags, fed: Floats) -> Floats:
    """Solve ``B·angle = fed`` for the free nodes; the others stay at zero."""
    rows = np.concatenate([source, target, source, target])
    columns = np.concatenate([source, target, target, source])
    values = np.concatenate([susceptance, susceptance, -susceptance, -susceptance])
    kept, place, size = free[rows] & free[columns], np.cumsum(free) - 1, int(free.sum())
    angle = np.zeros_like(fed)
    if size:
        entries = values[kept], (place[rows[kept]], place[columns[kept]])
        try:
            factors = splu(sparse.csc_matrix(entries, shape=(size, size)))
        except RuntimeError:
            raise FlowError("its reactances cancel each other") from None
        angle[:, free] = factors.solve(fed[:, free].T).T
    return angle
