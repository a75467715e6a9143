"""The variables and constraints of reserves."""

from __future__ import annotations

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
