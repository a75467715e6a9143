"""The power balances, and load shedding. Each array of indices has one row per period."""

from __future__ import annotations

from pyomo_dana.grid.formulation.members import Members
from pyomo_dana.grid.formulation.program import Program
from pyomo_dana.grid.study.study import Study
from pyomo_dana.linalg.arrays import Index


def add_island_balances(program: Program, study: Study) -> Index:
    """Make supply equal demand in each island, and return the constraint of each bus."""
    demand = study.island_demand()
    return program.add_rows("balance", range(study.islands), demand, demand)[:, study.island]


def add_bus_balances(program: Program, study: Study) -> Index:
    """Impose Kirchhoff's current law, and return each bus's constraint. Its dual is the LMP."""
    buses = Members.of(study.case, "bus", study.island >= 0)
    demand = study.bus_demand()[:, buses.chosen]
    return buses.expand(program.add_rows("bus_balance", buses.labels, demand, demand))


def add_shedding(program: Program, study: Study, balance: Index, agent: Index) -> None:
    """Let ``0 ≤ shed ≤ load`` supply each bus at ``shed_price``. ``agent`` is each bus's owner."""
    price, most = study.rules.shed_price, study.sheddable()
    assert price is not None
    loaded = most.max(axis=0) > 0
    buses, limits = Members.of(study.case, "bus", loaded), (0.0, most[:, loaded])
    shed = program.add_variables("shed", buses, limits, agent[loaded], "MW not served", price)
    program.add(balance[:, loaded], 1, shed)
    program.constant += price * float(study.stranded().sum())
