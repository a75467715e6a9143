"""A day with ramps on a large grid, beside PIQP: ``python -m benchmarks.day [CASE ...]``.

dana starts from the Pyomo model of ``load_case``, and loads its results. PIQP starts from the case,
as sparse arrays in per unit. Times are CPU seconds of one run.
"""

from __future__ import annotations

import argparse
import math
import sys
import time
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

import pyomo_dana as dana
from benchmarks import opf_peers as peers
from benchmarks.measure import ACCURACY
from pyomo_dana.grid.data.case import Case
from pyomo_dana.grid.io.sources import read_case
from tests.support.arrays.fleet import relative

CASES = "pglib_opf_case1354_pegase", "pglib_opf_case2383wp_k"
RAMP = 0.1  # of each unit's maximum, per hour
_ANGLE = 2 * np.pi * np.arange(24)
# Load factors with a daily, a weekly and a yearly cycle.
FACTORS = (
    0.86
    + 0.09 * np.sin((_ANGLE - 2 * np.pi * 9) / 24)
    + 0.03 * np.sin(_ANGLE / 168)
    + 0.02 * np.cos(_ANGLE / 8760)
)


def by_piqp(case: Case) -> float:
    import piqp

    hour, hours, loads = peers.power_flow(case), len(FACTORS), case.loads
    powers = (np.where(loads.varies, factor, 1) * loads.power for factor in FACTORS)
    sides = [peers.power_flow(replace(case, loads=replace(loads, power=p))).least for p in powers]
    low, high = hour.lower[: len(case.units)], hour.upper[: len(case.units)]
    units = np.flatnonzero(RAMP * high < high - low)
    change = sparse.eye_array(hours - 1, hours, k=1) - sparse.eye_array(hours - 1, hours)
    ramps = sparse.csc_matrix(sparse.kron(change, sparse.eye_array(len(hour.c1)).tocsr()[units]))
    laws = sparse.csc_matrix(sparse.kron(sparse.eye_array(hours), hour.matrix))
    c2, c1, lower, upper = (np.tile(v, hours) for v in (hour.c2, hour.c1, hour.lower, hour.upper))
    most, scale = np.tile(RAMP * abs(high[units]), hours - 1), abs(c1).max()
    solver, hessian = piqp.SparseSolver(), sparse.diags(2 * c2 / scale, format="csc")
    solver.setup(hessian, c1 / scale, laws, np.concatenate(sides), ramps, -most, most, lower, upper)
    if solver.solve() != piqp.PIQP_SOLVED:
        return math.nan
    return sum(map(hour.cost, np.reshape(solver.result.x, (hours, -1))))


def main() -> int:
    """The exit status is 1 if the costs differ."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.day", description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES, metavar="CASE")
    differs = False
    for name in parser.parse_args().cases:
        model = dana.load_case(name, profile=FACTORS, ramp=f"{RAMP:.0%}", line_limits=True)
        case, began = read_case(name), time.process_time()
        results = pyo.SolverFactory("dana").solve(model)
        ours, began = time.process_time() - began, time.process_time()
        cost, theirs = by_piqp(case), time.process_time() - began
        error = relative(pyo.value(model.cost), cost)
        differs |= not (pyo.check_optimal_termination(results) and error <= ACCURACY)
        print(
            f"{name}: dana {ours:.1f} s in {results.solver.iterations} iterations, "
            f"PIQP {theirs:.1f} s ({theirs / ours:.2f}×), costs differ by {error:.0e}"
        )
    return int(differs)


if __name__ == "__main__":
    sys.exit(main())
