"""Composes the variables and constraints that a study's rules ask for into one program.

``to_engine.py`` hands the result to the engine, and ``results/to_pyomo.py`` writes it in Pyomo.

Each variable belongs to one agent, and each constraint is a sum of its agents' terms. So a program
built from one area, its tie lines and their far buses has the same columns for that area as the
whole grid's program.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_dana.grid.data.topology import adjacency, nearest
from pyomo_dana.grid.formulation import balances, branches, units
from pyomo_dana.grid.formulation.program import Program
from pyomo_dana.grid.formulation.reserves import add_reserves
from pyomo_dana.grid.formulation.security import ContingencyConstraints, add_security
from pyomo_dana.grid.study.study import Study
from pyomo_dana.linalg.arrays import Array, Index
from pyomo_dana.problem.table import OPERATOR


@dataclass(frozen=True)
class Formulation:
    """A program, with the indices of each bus's and branch's variables and constraints.

    Each array has one row per period, and -1 for an element that has no such entry.
    """

    program: Program
    balance: Index  # the balance constraint of each bus, which may be that of its whole island
    angle: Index | None = None
    flow: Index | None = None
    overload: Index | None = None


def formulate(
    study: Study,
    security: ContingencyConstraints | None = None,
    soft: tuple[Array, Array] | None = None,
) -> Formulation:
    """Build the program of ``study``, with the contingency constraints in ``security``.

    ``soft`` holds the lower and upper flow limits that may be violated at ``overload_price``. By
    default they are the ratings.
    """
    rules = study.rules
    bus_agent = None if rules.shed_price is None else agents_of_buses(study)
    program, balance = _injections(study, _agents_of_units(study), bus_agent)
    if study.areas is None:
        return Formulation(program, balance)

    angle = branches.add_angles(program, study, study.areas.of_bus)
    flow = branches.add_flows(program, study, balance, study.areas.of_branch)
    branches.add_ohms_law(program, study, flow, angle)
    if study.interfaces:
        branches.add_interfaces(program, study, flow)
    if rules.losses:
        branches.add_losses(program, study, flow, balance)
    overload = None
    if rules.overload_price is not None:
        soft = soft or (-study.case.branches.limit, study.case.branches.limit)
        owner = study.areas.of_branch
        overload = branches.add_overloads(program, study, flow, owner, soft, rules.overload_price)
    if security:
        add_security(program, study, flow, security, overload)
    return Formulation(program, balance, angle, flow, overload)


def formulate_injections(study: Study) -> Formulation:
    """Build the program without its branches. Each unit is an agent, and the operator sheds."""
    agent, bus_agent = np.arange(len(study.case.units)), np.full(len(study.island), OPERATOR)
    return Formulation(*_injections(study, agent, bus_agent))


def _injections(study: Study, agent: Index, bus_agent: Index | None) -> tuple[Program, Index]:
    """Start a program with the units, the balances and shedding. Return it and the balances."""
    horizon, rules = study.horizon, study.rules
    periods = None if horizon.periods is None else len(horizon)
    program = Program(periods, horizon.hours, [unit.cost for unit in study.case.units])
    p = units.add_outputs(program, study, agent)
    add_balances = balances.add_bus_balances if rules.networked else balances.add_island_balances
    balance = add_balances(program, study)
    units.feed(program, study, p, balance)
    if periods is not None:
        units.add_ramps(program, study, p)
        units.add_storage(program, study, p, agent)
    if study.reserves:
        add_reserves(program, study, p, agent)
    if rules.shed_price is not None:
        assert bus_agent is not None
        balances.add_shedding(program, study, balance, bus_agent)
    return program, balance


def agents_of_buses(study: Study) -> Index:
    """Return the agent of each bus: its area, or the nearest unit if the agents are units."""
    if study.areas is not None:
        return study.areas.of_bus
    case, first = study.case, np.full(len(study.island), -1)
    for j, unit in reversed(list(enumerate(case.units))):
        first[[bus for bus, _ in unit.taps]] = j
    home = nearest(adjacency(case, case.branches.closed), np.flatnonzero(first >= 0).tolist())
    return first[home.clip(0)]


def _agents_of_units(study: Study) -> Index:
    if study.areas is None:
        return np.arange(len(study.case.units))
    return study.areas.of_bus[[unit.bus for unit in study.case.units]]
