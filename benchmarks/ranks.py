"""One solve on MPI ranks beside the same in one process: time, and each rank's peak memory.

Run with ``python -m benchmarks.ranks``, on Linux, with the cores otherwise idle.
"""

from __future__ import annotations

import argparse
import os
import re
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path

import pyomo_dana as dana
from pyomo_dana.output.text import table
from tests.support.arrays.fleet import Fleet


def descendants(process: int) -> list[int]:
    found = []
    with suppress(OSError):  # it may have just ended
        for listing in Path(f"/proc/{process}/task").glob("*/children"):
            for child in map(int, listing.read_text().split()):
                found += [child, *descendants(child)]
    return found


def watched_solve(problem: dana.DispatchProblem, **options: object) -> tuple[dana.Solution, float]:
    """Also return the most megabytes that any process started by the solve had resident."""
    peak = 0.0
    with ThreadPoolExecutor(1) as pool:
        solving = pool.submit(dana.solve, problem, **options)
        while wait([solving], timeout=0.1).not_done:
            for process in descendants(os.getpid()):
                with suppress(OSError):
                    status = Path(f"/proc/{process}/status").read_text()
                    # Between fork and exec, a child shows its parent's memory.
                    if b"mpi.worker" in Path(f"/proc/{process}/cmdline").read_bytes():
                        peaks = re.findall(r"VmHWM:\s*(\d+) kB", status)
                        peak = max([peak, *(int(kb) * 1.024e-3 for kb in peaks)])
    return solving.result(), peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--units", type=int, default=1_000_000)
    parser.add_argument("--graph", default="random")
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2])
    given = parser.parse_args()
    fleet = Fleet.random(given.units, "mixed")
    problem, best = dana.DispatchProblem.quadratic(**vars(fleet)), fleet.least_cost()

    began = time.perf_counter()
    dana.solve(problem, graph=given.graph, time_limit=0)
    print(f"serial set-up, included in each time below: {time.perf_counter() - began:.1f} s\n")
    runs = {n: watched_solve(problem, graph=given.graph, ranks=n) for n in [None, *given.ranks]}
    base = runs[given.ranks[0]][0].seconds
    rows = [
        [
            ranks or "in process",
            f"{solution.seconds:.1f}",
            f"{solution.seconds / base:.2f}",
            f"{peak:.0f}" if ranks else "",
            solution.rounds,
            solution.status,
            f"{fleet.error(solution.x, best):.0e}",
        ]
        for ranks, (solution, peak) in runs.items()
    ]
    print(table(["ranks", "seconds", "ratio", "MB a rank", "rounds", "status", "error"], rows))


if __name__ == "__main__":
    main()
