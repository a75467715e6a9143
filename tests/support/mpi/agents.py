"""Under mpiexec: each rank is an agent that is handed only its own units."""

import json
import sys
from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from mpi4py import MPI

import pyomo_dana as dana
from pyomo_dana.engine.mpi import private
from tests.support.arrays import one_balance

WORLD = MPI.COMM_WORLD
RANK, SIZE = WORLD.rank, WORLD.size
RING = [(RANK - 1) % SIZE, (RANK + 1) % SIZE]
UNIT = {"c2": 1.0 + RANK, "lower": 0, "upper": 10, "demand": 4}


def from_file(folder):
    own = json.loads((folder / f"{RANK}.json").read_text())
    neighbours = own.pop("neighbours")
    solution = dana.solve_private(dana.DispatchProblem.quadratic(**own), neighbours)
    result = [solution.status, solution.cost, solution.price, solution.x.tolist()]
    (folder / f"{RANK}.out").write_text(json.dumps(result))


def random_fleets(seeds):
    """Ranks hold several units, and shares of any sign."""
    for seed in seeds:
        case, _ = one_balance.random_case(seed)
        if len(case["c1"]) < SIZE:
            continue
        own = {key: np.array_split(case[key], SIZE)[RANK] for key in case if key != "demand"}
        share = case["demand"] * [-1, 2, *[0] * SIZE][RANK]
        graph = [nx.path_graph, nx.complete_graph][seed % 2](SIZE)
        problem = dana.DispatchProblem.quadratic(**own, demand=share)
        solution = dana.solve_private(problem, graph[RANK])
        assert len(solution.x) == len(own["c1"])
        whole = replace(solution, x=np.concatenate(WORLD.allgather(solution.x)))
        assert (fault := one_balance.fault(case, whole)) is None, (seed, fault)


def no_solution():
    short = dana.solve_private(dana.DispatchProblem.quadratic(**{**UNIT, "demand": 11}), RING)
    assert short.status == "infeasible"
    assert f"is {SIZE} above" in short.message
    limits = {0: {"lower": 0}, 1: {"upper": 0}}.get(RANK, {"lower": 0, "upper": 1})
    problem = dana.DispatchProblem.quadratic(c1=RANK, **limits, demand=1)
    assert dana.solve_private(problem, RING).status == "unbounded"


def false_claims():
    """The certificate must see an error that is on other ranks, and one that keeps the balance."""
    problem, honest = dana.DispatchProblem.quadratic(**UNIT), private.drive
    for errors in ([0, 1e-5], [0, 0.01, -0.01], [0, np.nan]):

        def drive(*arguments, errors=errors, **keywords):
            outcome = honest(*arguments, **keywords)
            outcome.last.x[:] += [*errors, *[0] * SIZE][RANK]
            return outcome

        private.drive = drive
        assert dana.solve_private(problem, RING).status == "inaccurate"
    private.drive = honest
    assert dana.solve_private(problem, RING, max_iter=0).status == "iteration_limit"
    assert dana.solve_private(problem, RING, time_limit=0).status == "time_limit"


def bad_input():
    """A fault on rank 1 is raised on all ranks, which can then go on."""
    problem = dana.DispatchProblem.quadratic(**UNIT)
    good = {"problem": problem, "neighbours": RING}
    for change, words in [
        ({"neighbours": [0]}, "rank 1 does not name rank 2"),
        ({"neighbours": [0, 2, 99]}, "Rank 1: neighbours="),
        ({"neighbours": 0}, "list of ranks"),
        ({"problem": UNIT}, "DispatchProblem.quadratic"),
        ({"tol": 1e-3}, "Rank 1 has tol=0.001"),
        ({"method": "dgd"}, "does not take method"),
        ({"graph": "ring"}, "does not take graph"),
    ]:
        with pytest.raises(dana.InputError, match=words):
            dana.solve_private(**good | (change if RANK == 1 else {}))
    with pytest.raises(dana.InputError, match="no path leads from rank 0 to rank 1"):
        dana.solve_private(problem, [])
    alone = dana.solve_private(problem, [], MPI.COMM_SELF)
    assert (alone.x[0], alone.price) == pytest.approx((4, 8 * UNIT["c2"]))


if __name__ == "__main__":
    from_file(Path(sys.argv[1]))
    random_fleets(range(int(sys.argv[2])))
    no_solution()
    false_claims()
    bad_input()
    print("passed")
