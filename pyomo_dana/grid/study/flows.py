"""The DC power flow of a dispatch, and the branches that it would overload."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_dana.grid.data.case import Unit
from pyomo_dana.grid.data.power_flow import DcPowerFlow
from pyomo_dana.grid.study.study import Study
from pyomo_dana.linalg.arrays import Array

AT_LIMIT = 1e-6  # the relative tolerance within which a flow is at its limit, and not over it


@dataclass(frozen=True)
class Flow:
    """The angles and flows of a DC power flow, with one row per period.

    An angle is NaN at a bus with no supply, and a flow is NaN where it is not unique.
    """

    angle: Array  # the voltage angle of each bus, in radians
    power: Array  # the MW on each branch, from source to target


@dataclass(frozen=True)
class Overload:
    """A branch over its limit, in its worst period."""

    branch: str
    flow_mw: float
    limit_mw: float
    period: int


def idle_power(unit: Unit) -> float:
    """Return the flow of a DC line that is not dispatched: its set point, within its limits."""
    return min(max(unit.link.set_point if unit.link else 0.0, unit.lower), unit.upper)


def power_flow_of(study: Study) -> DcPowerFlow:
    """Factorise the study's DC power flow. Raise FlowError if the flows are not determined."""
    return DcPowerFlow(study.case, study.live, study.island >= 0, study.references[0])


def dc_flow(study: Study, injection: Array) -> Flow:
    """Return the DC power flow for the buses' ``injection``, which has one row per period."""
    circuit = power_flow_of(study)
    angle, power = circuit.solve(injection, np.where(study.live, study.case.branches.shift, 0))
    power[:, circuit.looped] = np.nan
    return Flow(angle + np.append(study.references[1], np.nan)[study.island], power)


def injections(study: Study, output: Array, shed: Array) -> Array:
    """Return the net injection of each bus in MW, with one row per period."""
    fed = shed - study.bus_demand()
    planned = [(unit, idle_power(unit)) for unit in study.idle]
    for unit, power in [*zip(study.case.units, output.T, strict=True), *planned]:
        for bus, gain in unit.taps:
            fed[:, bus] += gain * power
    return fed


def overloads(study: Study, flow: Flow, limit: Array) -> list[Overload]:
    """Return the branches whose flow exceeds ``limit``, the worst first."""
    peak = np.fmax(np.fmax.reduce(flow.power), -np.fmin.reduce(flow.power))
    loading = peak / limit
    over = np.flatnonzero(loading > 1 + AT_LIMIT)
    over = over[np.argsort(-loading[over], kind="stable")]
    periods = np.nan_to_num(abs(flow.power[:, over])).argmax(axis=0)
    return [
        Overload(study.case.branches.keys[i], float(peak[i]), float(limit[i]), int(period))
        for i, period in zip(over.tolist(), periods, strict=True)
    ]
