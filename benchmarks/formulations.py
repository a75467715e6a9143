"""Solve random mixes of formulations, and check each against another solver and the KKT conditions.

python -m benchmarks.formulations [COUNT] [FIRST_SEED] [--nonlinear]
"""

import argparse
import logging
import sys
from collections import Counter

from tests.support.models.curved import curved_model
from tests.support.models.formulations import mixed_model
from tests.support.models.oracle import assert_agrees


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=2000)
    parser.add_argument("first", type=int, nargs="?", default=0)
    parser.add_argument(
        "--nonlinear", action="store_true", help="losses, caps, and terms of several variables"
    )
    arguments = parser.parse_args()
    build = curved_model if arguments.nonlinear else mixed_model
    logging.getLogger("pyomo").setLevel(logging.ERROR)
    outcomes: Counter[str] = Counter()
    for seed in range(arguments.first, arguments.first + arguments.count):
        try:
            results = assert_agrees(build(seed), build(seed, True), unique=False)
            outcomes[str(results.solver.termination_condition)] += 1
        except (AssertionError, ValueError) as error:
            outcomes["failed"] += 1
            print(f"seed {seed}: {error!r}"[:300], flush=True)
        if outcomes.total() % 200 == 0:
            print(f"{outcomes.total()} of {arguments.count}", flush=True)
    print(", ".join(f"{count} {outcome}" for outcome, count in outcomes.most_common()))
    return int(outcomes["failed"] > 0)


if __name__ == "__main__":
    sys.exit(main())
