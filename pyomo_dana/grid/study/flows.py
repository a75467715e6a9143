"""The DC power flow of a dispatch, and the branches that it would overload."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_dana.grid.data.case import Unit
from pyomo_dana.grid.data.power_flow import DcPowerFlow
from pyomo_dana.grid.study.study import Study
from pyomo_dana.linalg.arrays import Array

AT_LIMIT = 1e-6  # a branch this near its limit, relatively, is at its limit


@dataclass(frozen=True)
class Flow:
    """A row a period. Angles are NaN without a supply, and flows where nothing decides them."""

    angle: Array  # radians, of each bus
    power: Array  # MW, of each branch, from source to target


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


def power_flow_of(study: Study) -> DcPowerFlow:
    """Raises FlowError if the flows are not determined."""
    return DcPowerFlow(study.case, study.live, study.island >= 0, study.references[0])


def dc_flow(study: Study, injection: Array) -> Flow:
    """The flow when each bus feeds in ``injection``, which has a row a period."""
    circuit = power_flow_of(study)
    angle, power = circuit.solve(injection, np.where(study.live, study.case.branches.shift, 0))
    power[:, circuit.looped] = np.nan
    return Flow(angle + np.append(study.references[1], np.nan)[study.island], power)


def injections(study: Study, output: Array, shed: Array) -> Array:
    """The MW that each bus feeds into the branches, a row a period."""
    fed = shed - study.bus_demand()
    planned = [(unit, idle_power(unit)) for unit in study.idle]
    for unit, power in [*zip(study.case.units, output.T, strict=True), *planned]:
        for bus, gain in unit.taps:
            fed[:, bus] += gain * power
    return fed


def overloads(study: Study, flow: Flow, limit: Array) -> list[Overload]:
    """The branches over ``limit``, the worst first."""
    size = np.nan_to_num(abs(flow.power))
    peak, period = size.max(axis=0), size.argmax(axis=0)
    loading = peak / limit
    over = np.flatnonzero(loading > 1 + AT_LIMIT)
    return [
        Overload(study.case.branches.keys[i], float(peak[i]), float(limit[i]), int(period[i]))
        for i in over[np.argsort(-loading[over], kind="stable")]
    ]
