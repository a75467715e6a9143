"""The variables and constraints of the units: output limits, ramp limits and storage."""

from __future__ import annotations

import math

import numpy as np

from pyomo_dana.grid.formulation.members import Members
from pyomo_dana.grid.formulation.program import Program
from pyomo_dana.grid.study.study import Study
from pyomo_dana.linalg.arrays import Array, Index


def output_limits(study: Study) -> tuple[Array, Array]:
    """Return each unit's minimum and maximum output in MW, with one row per period."""
    units, horizon = study.case.units, study.horizon
    lower = np.tile(np.array([unit.lower for unit in units], float), (len(horizon), 1))
    upper = np.tile(np.array([unit.upper for unit in units], float), (len(horizon), 1))
    for i, unit in enumerate(units if horizon.limits else ()):
        if unit.key in horizon.limits:
            lower[:, i], upper[:, i] = horizon.limits[unit.key]
    return lower, upper


def add_outputs(program: Program, study: Study, agent: Index) -> Index:
    """Add the units' outputs, ``lower ≤ p ≤ upper``, and return their indices."""
    units = Members.of(study.case, "unit")
    return program.add_variables(
        "p", units, output_limits(study), agent, "MW fed in", study.offer_prices()
    )


def feed(program: Program, study: Study, p: Index, balance: Index) -> None:
    """Add each unit's output to its bus's ``balance``. A DC line enters those of both its ends."""
    taps = [(j, bus, gain) for j, unit in enumerate(study.case.units) for bus, gain in unit.taps]
    unit, bus, gain = map(np.array, zip(*taps, strict=True))
    program.add(balance[:, bus], gain, p[:, unit])


def ramped(study: Study) -> list[int]:
    """Return the positions of the units that have a ramp limit and whose output is not fixed."""
    return [j for j, u in enumerate(study.case.units) if u.ramp < math.inf and u.lower < u.upper]


def add_ramps(program: Program, study: Study, p: Index) -> None:
    """Impose ``|p[t] - p[t-1]| ≤ ramp · hours``. The first period has no ramp limit."""
    chosen, units = ramped(study), study.case.units
    step = np.array([units[j].ramp for j in chosen]) * study.horizon.hours
    rows = program.add_rows("ramp", [units[j].key for j in chosen], -step, step, skip=1)
    program.add(rows, 1, p[1:, chosen])
    program.add(rows, -1, p[:-1, chosen])


def add_storage(program: Program, study: Study, p: Index, agent: Index) -> None:
    """Impose ``energy[t] = energy[t-1] + hours · inflow``, cyclically over the horizon."""
    units, hours = study.case.units, study.horizon.hours
    chosen = np.array([j for j, unit in enumerate(units) if unit.storage], np.intp)
    if not len(chosen):
        return
    stores = [(s.lowest, s.highest, s.start, s.efficiency) for u in units if (s := u.storage)]
    lowest, highest, start, efficiency = np.array(stores, float).T
    limits = np.tile(lowest, (len(p), 1)), np.tile(highest, (len(p), 1))
    for limit in limits:
        limit[-1] = np.where(np.isnan(start), limit[-1], start)
    members = Members.of(study.case, "unit", chosen)
    energy = program.add_variables(
        "energy", members, limits, agent[chosen], "MWh at a period's end"
    )
    stored = program.add_rows("stored", members.labels, 0.0, 0.0)
    program.add(stored, 1, energy)
    program.add(stored, -1, np.roll(energy, 1, axis=0))
    lossy, each_way = efficiency < 1, np.sqrt(efficiency[efficiency < 1])
    program.add(stored[:, ~lossy], hours, p[:, chosen[~lossy]])
    charge, discharge = _add_directions(program, study, p, agent, chosen[lossy])
    program.add(stored[:, lossy], -hours * each_way, charge)
    program.add(stored[:, lossy], hours / each_way, discharge)


def _add_directions(
    program: Program, study: Study, p: Index, agent: Index, chosen: Index
) -> tuple[Index, Index]:
    """Impose ``p = discharge - charge`` for the lossy storage units, and return both indices."""
    stores, own = Members.of(study.case, "unit", chosen), agent[chosen]
    lower, upper = (limit[:, chosen] for limit in output_limits(study))
    charge = program.add_variables("charge", stores, (0.0, (-lower).clip(0)), own, "MW drawn")
    discharge = program.add_variables("discharge", stores, (0.0, upper.clip(0)), own, "MW fed in")
    rows = program.add_rows("net_output", stores.labels, 0.0, 0.0)
    for coefficient, columns in ((1, p[:, chosen]), (-1, discharge), (1, charge)):
        program.add(rows, coefficient, columns)
    return charge, discharge
