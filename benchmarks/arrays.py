"""From arrays to the dispatch, beside PIQP and Clarabel."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import clarabel
import numpy as np
from scipy import sparse

import pyomo_dana as dana
from benchmarks.matrices import solve_with_piqp
from benchmarks.measure import Measurement, fastest, peak_megabytes
from tests.support.arrays.fleet import KINDS, Fleet

SIZES = (1_000, 10_000, 100_000, 1_000_000)


def run(quick: bool) -> Iterator[Measurement]:
    for kind in KINDS:
        for size in SIZES[:2] if quick else SIZES:
            fleet = Fleet.random(size, kind)
            best = fleet.least_cost()
            for name, solve in {"dana": _dana, "PIQP": _piqp, "Clarabel": _clarabel}.items():
                seconds, _, x = fastest(solve, lambda fleet=fleet: fleet)
                memory = peak_megabytes(partial(solve, fleet)) if name == "dana" else math.nan
                error = fleet.error(x, best)
                yield Measurement(kind, f"{size:,} units", size, name, seconds, error, memory)


def _dana(fleet: Fleet) -> np.ndarray:
    return dana.solve(dana.DispatchProblem.quadratic(**vars(fleet))).x


def _piqp(fleet: Fleet) -> np.ndarray:
    hessian, ones = _matrices(fleet)
    demand = np.array([fleet.demand])
    return solve_with_piqp(
        P=hessian, c=fleet.c1, A=ones, b=demand, x_l=fleet.lower, x_u=fleet.upper
    )


def _clarabel(fleet: Fleet) -> np.ndarray:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    hessian, ones = _matrices(fleet)
    identity = sparse.identity(len(fleet.c1), format="csc")
    rows = sparse.vstack([ones, identity, -identity], format="csc")
    sides = np.concatenate([[fleet.demand], fleet.upper, -fleet.lower])
    cones = [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(len(sides) - 1)]
    solver = clarabel.DefaultSolver(hessian, fleet.c1, rows, sides, cones, settings)
    return np.array(solver.solve().x)


def _matrices(fleet: Fleet) -> tuple[sparse.csc_matrix, sparse.csc_matrix]:
    return sparse.diags(2 * fleet.c2, format="csc"), sparse.csc_matrix(np.ones(len(fleet.c1)))
