"""One area's program: its own grid, with a unit that stands for its end of each tie line.

Each end has its own copy of the tie's flow. So every bus's balance, and with it the bus's demand,
stays inside its area, and the shared constraints hold only the tie's own data.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_dana.errors import InputError
from pyomo_dana.grid.data.case import Case, Unit
from pyomo_dana.grid.formulation.compose import Formulation, formulate
from pyomo_dana.grid.formulation.elastic import costless
from pyomo_dana.grid.private.ties import BASE_MVA, Tie
from pyomo_dana.grid.study.prepare import prepare
from pyomo_dana.grid.study.scenario import Scenario
from pyomo_dana.grid.study.study import Study

SHARED_ROWS = ("tie_flow", "tie_ohm")


@dataclass(frozen=True)
class AreaStudy(Study):
    """The study of one area. Its last units are the ends of ``ties``, and inject its imports."""

    ties: Sequence[Tie] = ()
    anchored: frozenset[int] = frozenset()  # the islands that keep their fixed angles

    @cached_property
    def held_angles(self) -> dict[int, float]:
        """The buses whose angle is fixed, which are only those in ``anchored`` islands."""
        held = Study(self.case, self.horizon, self.island, None, []).held_angles
        return {bus: angle for bus, angle in held.items() if self.island[bus] in self.anchored}

    @property
    def own_units(self) -> Sequence[Unit]:
        """The area's real units, without the ends of its ties."""
        return self.case.units[: len(self.case.units) - len(self.ties)]

    @property
    def tie_buses(self) -> list[int]:
        """The position of the bus at this area's end of each tie."""
        return [unit.bus for unit in self.case.units[len(self.own_units) :]]

    def joined(self, ties: Sequence[Tie], anchored: set[int]) -> AreaStudy:
        """Return the study with its ``ties`` in the agreed order, and their flow limits set."""
        ends = []
        for end, tie in zip(_ends(self.case, ties), ties, strict=True):
            least, most = tie.flow_limits()
            ends.append(replace(end, lower=-most, upper=-least))
        case = replace(self.case, units=[*self.own_units, *ends])
        return replace(self, case=case, ties=ties, anchored=frozenset(anchored))


def prepare_area(case: Case, ties: Sequence[Tie], scenario: Scenario) -> AreaStudy:
    """Prepare the study of one area.

    A tie counts as a supply and as a slack, so an island that has neither of its own is kept.
    """
    if not (case.has_network or case.slacks or case.loads.keys):
        raise InputError(f"{case.name} has no buses. Give a pandapower net or a MATPOWER case.")
    ends = _ends(case, ties)
    slacks = {end.bus: 0.0 for end in ends} | dict(case.slacks)
    study = prepare(replace(case, units=[*case.units, *ends], slacks=slacks), scenario)
    case = replace(study.case, slacks=case.slacks)
    return AreaStudy(
        case, study.horizon, study.island, None, [], study.rules, study.areas, None, ties=ties
    )


def formulate_area(study: AreaStudy, rank: int) -> Formulation:
    """Build the area's own program, with its terms of the ``SHARED_ROWS``."""
    form = formulate(study)
    if study.ties:
        _add_ties(form, study, rank)
    return form


def formulate_shortfall(study: AreaStudy, rank: int) -> Formulation:
    """Build the program that minimises the total MW of imbalance at the buses, of either sign."""
    form = formulate_area(costless(study), rank)
    form.program.relax(form.program.rows["bus_balance"].index, 1.0)
    return form


def _ends(case: Case, ties: Sequence[Tie]) -> list[Unit]:
    place = {number: k for k, number in enumerate(case.buses) if number != -1}
    for tie in ties:
        if tie.bus not in place:
            raise InputError(
                f"A tie starts at bus {tie.bus}, which {case.name} does not have. Give this "
                "area's end as bus, and the neighbour's as far_bus."
            )
    return [Unit(f"tie {k}", place[t.bus], -math.inf, math.inf) for k, t in enumerate(ties, 1)]


def _add_ties(form: Formulation, study: AreaStudy, rank: int) -> None:
    """Add this area's terms of the two shared constraints of each tie.

    ``tie_flow`` makes the imports at the two ends sum to zero. ``tie_ohm`` makes the mid-line
    angles, as computed from each end, differ by the phase shift.
    """
    assert form.angle is not None
    program, ties, buses = form.program, study.ties, study.tie_buses
    imports, labels = program.variables["p"].index[:, len(study.own_units) :], range(len(ties))
    sign = np.array([1.0 if rank < tie.neighbour else -1.0 for tie in ties])
    x, r, degrees = np.array([(tie.x_pu, tie.r_pu, tie.shift_degree) for tie in ties]).T
    program.add(program.add_rows("tie_flow", labels, 0.0, 0.0), 1, imports)
    shift = sign * np.radians(degrees)
    ohm = program.add_rows("tie_ohm", labels, shift, shift)
    program.add(ohm, sign, form.angle[:, buses])
    program.add(ohm, sign * x / BASE_MVA / 2, imports)
    if study.rules.losses and (lossy := r > 0).any():
        balance = form.balance[:, buses]
        program.add_squares(balance[:, lossy], -r[lossy] / BASE_MVA / 2, imports[:, lossy])
