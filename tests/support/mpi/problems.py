"""Small problems that the tests and the programs they start both build."""

import os
import time
import traceback
from pathlib import Path

import numpy as np
from scipy import sparse

import pyomo_dana as dana
from pyomo_dana.problem.costs import Costs
from pyomo_dana.problem.dispatch import Rows


def convex(size):
    """Keywords for a strictly convex case in which no limit binds, so that every method applies."""
    rng = np.random.default_rng(size)
    return {
        "c2": rng.uniform(0.5, 1, size),
        "c1": rng.uniform(1, 3, size),
        "lower": np.zeros(size),
        "upper": np.full(size, 20.0),
        "demand": 5.0 * size,
    }


def periods(case, factors=(0.8, 1.0, 1.3)):
    """The same agents in independent periods."""
    size, count = len(case["c1"]), len(factors)
    c2, c1, lower, upper = (np.tile(case[key], count) for key in ("c2", "c1", "lower", "upper"))
    matrix = sparse.csr_array(np.kron(np.eye(count), np.ones(size)))
    demand = case["demand"] * np.array(factors)
    agent = np.tile(np.arange(size), count)
    return dana.DispatchProblem(
        Costs(c2, c1, 7.0), lower, upper, Rows(matrix, demand, demand), agent=agent
    )


def smooth(size, meddle=lambda: None):
    """Exponential costs. `meddle` is called whenever a slope is asked for."""
    scale = np.linspace(1, 2, size)

    def slope(x):
        meddle()
        return scale * np.exp(x)

    return dana.DispatchProblem.smooth(
        value=lambda x: scale * np.exp(x),
        slope=slope,
        curvature=lambda x: scale * np.exp(x),
        lower=np.zeros(size),
        upper=5.0,
        demand=2.0 * size,
    )


def own_rank():
    return os.environ.get("PMI_RANK") or os.environ["OMPI_COMM_WORLD_RANK"]


def troubled(folder, trouble):
    """Within a run on ranks, each leaves its process id in `folder`; then rank 1 has `trouble`."""

    def meddle():
        if any(frame.name == "drive" for frame in traceback.extract_stack()):
            rank = own_rank()
            (Path(folder) / f"{rank}-{os.getpid()}.rank").touch()
            while rank == "1" and not list(Path(folder).glob("0-*.rank")):
                time.sleep(0.01)
            if rank == "1" and trouble == "raise":
                raise ZeroDivisionError("the meter is broken")
            if rank == "1":
                time.sleep(60)

    return smooth(6, meddle)
