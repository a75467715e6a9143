"""Runs of the engine on a study's programs, with one deadline and one count of their effort."""

from __future__ import annotations

import time
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_dana.comm.graph import Graph, nodes_and_links
from pyomo_dana.engine import solve_with
from pyomo_dana.engine.log import Log
from pyomo_dana.errors import InputError, listed, suggest
from pyomo_dana.grid.data.names import Names
from pyomo_dana.grid.formulation.program import Program
from pyomo_dana.grid.formulation.to_engine import translate
from pyomo_dana.grid.study.study import Study
from pyomo_dana.linalg.arrays import Array, Index
from pyomo_dana.linalg.fill import TooLarge
from pyomo_dana.options import Options
from pyomo_dana.problem.solution import Record, Solution

SOLVED = ("optimal", "locally_optimal")
_EFFORT = ("iterations", "rounds", "messages", "numbers")
SMALLER = {
    True: "Split the profile, or leave out the ramps and stores, which tie its periods together.",
    False: "Reduce the grid, or list fewer contingencies.",
}


@dataclass(frozen=True)
class Run:
    """The engine's solution, with the values and duals in the program's order."""

    solution: Solution
    x: Array
    duals: Array

    @property
    def solved(self) -> bool:
        return self.solution.status in SOLVED


class Runner:
    """Solves programs over the agents of one study."""

    def __init__(self, study: Study, options: Options) -> None:
        self.options, self.seat = _seated(study, _with_step(study, options))
        self.began = time.perf_counter()
        self.spent: dict[str, Any] = dict.fromkeys(_EFFORT, 0)
        self.history: list[Record] = []

    def run(self, program: Program, start: Any = None, diagnosing: bool = True) -> Run:
        """``start`` is as in the solver's options."""
        options = replace(self.options, start=start, coupling=None)
        if options.time_limit is not None:
            left = options.time_limit - (time.perf_counter() - self.began)
            options = replace(options, time_limit=max(left, 0.0))
        translation = translate(program, self.seat, _coupling(program, self.options.coupling))
        log = Log() if options.tee else None
        try:
            solution = solve_with(translation.problem, options, log, diagnosing)
        except TooLarge as error:
            raise InputError(f"{error} {SMALLER[program.periods is not None]}") from None
        self._count(solution)
        return Run(solution, translation.values(solution), translation.duals(solution))

    def total(self, solution: Solution) -> Solution:
        """``solution`` with the effort of all the runs."""
        seconds = time.perf_counter() - self.began
        return replace(solution, **self.spent, seconds=seconds, history=tuple(self.history))

    def _count(self, solution: Solution) -> None:
        done, rounds = self.spent["iterations"], self.spent["rounds"]
        self.history += [
            replace(record, iteration=done + record.iteration, rounds=rounds + record.rounds)
            if self.history
            else record
            for record in solution.history
        ]
        self.spent = {name: self.spent[name] + getattr(solution, name) for name in _EFFORT}


def _with_step(study: Study, options: Options) -> Options:
    """Among areas the tree takes fewer rounds than the series, unless weights ask for that."""
    is_left_to_us = options.method == "dana" and options.q == "auto" and options.weights == "auto"
    return replace(options, q="exact") if study.areas and is_left_to_us else options


def _coupling(program: Program, given: Any) -> list[str]:
    """The families of rows that the option ``coupling`` names."""
    named = [] if given is None else given if isinstance(given, list | tuple | set) else [given]
    families = [str(name).partition("[")[0] for name in named]
    for name in set(families) - set(program.rows):
        raise InputError(
            f"coupling names {name!r}, which is not a constraint.{suggest(name, program.rows)}"
        )
    return families


def _seated(study: Study, options: Options) -> tuple[Options, Index | None]:
    """The options with a graph whose node k is agent k, and each unit's or area's agent."""
    graph, design = options.graph, options.weights
    designed = getattr(design, "nodes", None)
    if graph is None and isinstance(design, str):
        if study.areas is not None:
            ties = Graph.from_pairs(len(study.areas.labels), study.areas.links)
            return replace(options, graph=ties), None
        if study.links is not None:
            place = {unit.key: j for j, unit in enumerate(study.case.units)}
            pairs = np.array([(place[a], place[b]) for a, b in study.links])
            return replace(options, graph=Graph.from_pairs(len(place), pairs)), None
    if graph is not None and not isinstance(graph, str | Graph):
        nodes, links = nodes_and_links(graph)
        number = {node: k for k, node in enumerate(nodes)}
        graph = Graph.from_pairs(len(nodes), np.array([(number[a], number[b]) for a, b in links]))
    elif designed is not None:
        nodes, number = list(designed), {node: k for k, node in enumerate(designed)}
    else:
        return options, None
    if designed is not None:
        if set(designed) != set(nodes):
            raise InputError(
                "The design in weights= has other nodes than the graph. Design the weights "
                "for this graph, or leave graph= out."
            )
        design = replace(design, nodes=tuple(number[node] for node in designed))
    return replace(options, graph=graph, weights=design), _seats(study, nodes)


def _seats(study: Study, nodes: Sequence[Hashable]) -> Index:
    """The node of each unit or area. A graph may leave out a fixed unit, which decides nothing."""
    units = study.case.units
    kind, labels = (
        ("areas", study.areas.labels) if study.areas else ("units", [u.key for u in units])
    )
    place = {form: j for j, key in enumerate(labels) for form in (key, (key,), f"p[{key}]")}
    if not study.areas and (others := [node for node in nodes if node not in place]):
        names = Names.of_units(study.case)
        place |= {node: place[key] for node in others if (key := names.find(str(node)))}
    if strangers := [repr(node) for node in nodes if node not in place]:
        raise InputError(
            f"The graph has nodes that are not {kind}: {listed(strangers)}. Its nodes must be the "
            f"names of the {kind}, such as {labels[0]!r}."
        )
    if len({place[node] for node in nodes}) < len(nodes):
        raise InputError(f"The graph has two nodes for one of the {kind}. Spell each in one way.")
    seat = np.full(len(labels), -1)
    seat[[place[node] for node in nodes]] = np.arange(len(nodes))
    lacking = [
        labels[j]
        for j in np.flatnonzero(seat < 0).tolist()
        if study.areas or units[j].lower < units[j].upper
    ]
    if lacking and len(labels) > 1:
        raise InputError(f"The graph lacks {listed(lacking)}. Link each of the {kind} to another.")
    return seat.clip(0)
