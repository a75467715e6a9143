"""Write one profile in random forms, and check that none is misread.

python -m benchmarks.profiles 2000
"""

import sys
from collections import Counter

from tests.support.grids.random_profiles import outcome


def main(count: int) -> int:
    """Print each fault and the totals. The exit status is 1 if there is a fault."""
    totals: Counter[str] = Counter()
    for seed in range(count):
        found = outcome(seed)
        totals[found.partition(":")[0]] += 1
        if ":" in found:
            print(f"seed {seed}: {found}")
    print(", ".join(f"{number} {kind}" for kind, number in totals.most_common()))
    return int(bool(totals.keys() - {"right", "asked"}))


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 2000))
