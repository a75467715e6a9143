"""A day with ramps on a large grid, beside PIQP: ``python -m benchmarks.day [CASE ...]``.

dana starts from the Pyomo model of ``load_case``, and loads its results. PIQP starts from the case,
as sparse arrays in per unit. Times are CPU seconds of one run.
"""

from __future__ import annotations

import argparse
import sys
import time

import pyomo.environ as pyo

import pyomo_dana as dana
from benchmarks import opf_peers as peers
from benchmarks.horizon_peers import angle_form, load_factors
from benchmarks.measure import ACCURACY
from pyomo_dana.grid.io.sources import read_case
from tests.support.arrays.fleet import relative

CASES = "pglib_opf_case1354_pegase", "pglib_opf_case2383wp_k"
RAMP = 0.1  # of each unit's maximum, per hour
FACTORS = load_factors(24)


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
        cost, _ = peers.by_piqp(angle_form(case, FACTORS, RAMP))
        theirs = time.process_time() - began
        error = relative(pyo.value(model.cost), cost)
        differs |= not (pyo.check_optimal_termination(results) and error <= ACCURACY)
        print(
            f"{name}: dana {ours:.1f} s in {results.solver.iterations} iterations, "
            f"PIQP {theirs:.1f} s ({theirs / ours:.2f}×), costs differ by {error:.0e}"
        )
    return int(differs)


if __name__ == "__main__":
    sys.exit(main())
