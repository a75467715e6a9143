"""Long runs of the tests' random problems: python -m benchmarks.fuzz KIND COUNT"""

import argparse
import sys
from collections import Counter

import pyomo_dana as dana
from tests.support.arrays import awkward, horizons, one_balance


def trial(kind: str, seed: int) -> tuple[dana.Solution, str | None]:
    if kind == "balance":
        case, graph = one_balance.random_case(seed)
        solution = dana.solve(dana.DispatchProblem.quadratic(**case), graph=graph)
        return solution, one_balance.fault(case, solution)
    if kind == "awkward":
        return awkward.trial(seed)
    make = horizons.random_horizon if kind == "horizon" else horizons.random_programme
    problem, rescaled = make(seed)
    solution = dana.solve(rescaled, graph=one_balance.GRAPHS[seed % 5])
    return solution, horizons.fault(problem, solution)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=["balance", "horizon", "rows", "awkward"])
    parser.add_argument("count", type=int)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    given = parser.parse_args()
    statuses: Counter[str] = Counter()
    faults = 0
    for k in range(given.count):
        solution, fault = trial(given.kind, given.first + k)
        statuses[solution.status.value] += 1
        if fault:
            faults += 1
            print(f"seed {given.first + k}: {fault}", flush=True)
        if (k + 1) % 500 == 0:
            print(f"{k + 1} of {given.count}", file=sys.stderr)
    print(f"{given.count} problems: {dict(statuses)}; {faults} differ from the oracle")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
