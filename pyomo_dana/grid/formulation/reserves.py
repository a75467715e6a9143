"""The variables and constraints of reserves."""

from __future__ import annotations

from itertools import compress

import numpy as np

from pyomo_dana.grid.formulation.members import Members
from pyomo_dana.grid.formulation.program import Program
from pyomo_dana.grid.formulation.units import output_limits
from pyomo_dana.grid.study.study import Study
from pyomo_dana.linalg.arrays import Index


def add_reserves(program: Program, study: Study, p: Index, agent: Index) -> None:
    """Impose ``p + reserve ≤ maximum`` on each unit, and ``Σ reserve ≥ required`` in each zone."""
    reserves, (lower, upper) = study.reserves, output_limits(study)
    assert reserves is not None
    own = reserves.most > 0
    units, most = Members.of(study.case, "unit", own), np.minimum(reserves.most, upper - lower)
    reserve = program.add_variables(
        "reserve", units, (0.0, most[:, own]), agent[own], "MW held back", reserves.price[own]
    )
    headroom = program.add_rows("headroom", units.labels, -np.inf, upper[:, own])
    program.add(headroom, 1, p[:, own])
    program.add(headroom, 1, reserve)
    required = program.add_rows("reserve_requirement", reserves.zones, reserves.required, np.inf)
    zone, unit = np.nonzero(reserves.is_member[:, own])
    program.add(required[:, zone], 1, reserve[:, unit])
    if "energy" in program.variables:
        _back_by_energy(program, study, units.expand(reserve))


def _back_by_energy(program: Program, study: Study, reserve: Index) -> None:
    """A store must hold enough energy to give its reserve for the whole period."""
    energy = program.members["energy"].expand(program.variables["energy"].index)
    own = (energy[0] >= 0) & (reserve[0] >= 0)
    stores = [unit.storage for unit in compress(study.case.units, own) if unit.storage]
    lowest, efficiency = np.array([(s.lowest, s.efficiency) for s in stores]).reshape(-1, 2).T
    rows = program.add_rows(
        "reserve_energy", Members.of(study.case, "unit", own).labels, lowest, np.inf
    )
    program.add(rows, 1, energy[:, own])
    program.add(rows, -study.horizon.hours / np.sqrt(efficiency), reserve[:, own])
