"""Line limits, outages and losses beside the peers: ``python -m benchmarks.opf SUITE [CASE ...]``.

Times are CPU seconds, and every cost is checked against opf.csv. A peer's time is followed by its
multiple of dana's.
"""

from __future__ import annotations

import argparse
import copy
import logging
import math
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from statistics import geometric_mean
from typing import Any

import pyomo_dana as dana
from benchmarks import opf_peers as peers
from benchmarks.measure import ACCURACY
from benchmarks.opf_reference import KINDS, LOCAL_MARGIN, Kind, references
from pyomo_dana.grid.io.sources import read_case
from tests.support.arrays.fleet import relative

RUNS, ENOUGH = 3, 1.0  # the best of so many runs, or of fewer once they took so many seconds
RUNDCOPP_BUSES, LARGE = 2_500, 1_000

Solver = Callable[[str], tuple[float, float]]  # from a case's name to its cost and spared seconds


def _dana(kind: Kind, name: str) -> tuple[float, float]:
    result = dana.run_dispatch(name, **kind.keywords)
    return result.cost if result.solved and result.bus_prices.notna().any() else math.nan, 0.0


def _peer(solve: Callable[[peers.Arrays], Any], build: Callable[..., peers.Arrays]) -> Solver:
    return lambda name: solve(build(read_case(name)))


@cache
def _net(name: str) -> Any:
    import pandapower.networks

    return getattr(pandapower.networks, name)()


def _on_net(package: str, name: str) -> tuple[float, float]:
    import pandapower

    began = time.process_time()
    net = copy.deepcopy(_net(name))
    spared = time.process_time() - began
    try:
        (dana if package == "dana" else pandapower).rundcopp(net)
    except pandapower.OPFNotConverged:
        return math.nan, spared
    return net.res_cost, spared


@dataclass(frozen=True)
class Suite:
    kind: Kind
    solvers: dict[str, Solver]
    takes: Callable[[str, float], bool]  # by name and buses


_LIMITS, _OUTAGES, _LOSSES = KINDS["limits"], KINDS["outages"], KINDS["losses"]
_CENTRAL = {"PIQP": peers.by_piqp, "HiGHS": peers.by_highs, "Ipopt": peers.by_ipopt}
_PAIRS = partial(peers.all_pairs, shed_price=_OUTAGES.keywords["shed_price"])
SUITES = {
    "nets": Suite(
        _LIMITS,
        {name: partial(_on_net, name) for name in ("dana", "rundcopp")},
        lambda name, buses: "pglib" not in name and buses < RUNDCOPP_BUSES,
    ),
    "files": Suite(
        _LIMITS,
        {"dana": partial(_dana, _LIMITS)}
        | {name: _peer(solve, peers.power_flow) for name, solve in _CENTRAL.items()},
        lambda name, buses: "pglib" in name and "__" not in name and buses > LARGE,
    ),
    "outages": Suite(
        _OUTAGES,
        {"dana": partial(_dana, _OUTAGES), "HiGHS": _peer(peers.by_highs, _PAIRS)},
        lambda name, buses: name in ("pglib_opf_case118_ieee", "pglib_opf_case300_ieee"),
    ),
    "losses": Suite(
        _LOSSES,
        {
            "dana": partial(_dana, _LOSSES),
            "Ipopt": _peer(peers.by_ipopt, partial(peers.power_flow, losses=True)),
        },
        lambda name, buses: buses > 100,
    ),
}


def timed(solve: Solver, name: str) -> tuple[float, float]:
    """The cost and the least time."""
    times: list[float] = []
    while len(times) < RUNS and sum(times) < ENOUGH:
        began = time.process_time()
        cost, spared = solve(name)
        times.append(time.process_time() - began - spared)
    return cost, min(times)


def main(argv: list[str] | None = None) -> int:
    """The exit status is 1 if any answer of dana's is wrong."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.opf", description=__doc__)
    parser.add_argument("suite", choices=SUITES)
    parser.add_argument("cases", nargs="*", metavar="CASE", help="default: the suite's own")
    parser.add_argument("--without", nargs="+", default=[], metavar="PEER")
    arguments = parser.parse_args(argv)
    suite, known = SUITES[arguments.suite], references()
    column = suite.kind.column
    feasible = [name for name, row in known.items() if row.get(column, math.inf) < math.inf]
    if unknown := [name for name in arguments.cases if name not in feasible]:
        parser.error(f"no {column} in opf.csv: {', '.join(unknown)}")
    names = arguments.cases or [n for n in feasible if suite.takes(n, known[n]["buses"])]
    rivals = [name for name in suite.solvers if name not in ("dana", *arguments.without)]
    ratios: dict[str, list[float]] = {name: [] for name in rivals}
    print(f"| Case | Buses | dana | {' | '.join(rivals)} |\n| --- |{' ---: |' * (len(rivals) + 2)}")
    for solver in ("dana", *rivals):  # imports stay out of the times
        suite.solvers[solver]("case9" if arguments.suite == "nets" else "pglib_opf_case5_pjm")
    wrong = False
    for name in names:
        row = known[name]
        allowed = LOCAL_MARGIN if column == "lossy_cost" and "lossy_bound" in row else ACCURACY
        cost, ours = timed(suite.solvers["dana"], name)
        right = relative(cost, row[column]) <= allowed
        cells, wrong = [f"{ours:.3f}" if right else "WRONG"], wrong or not right
        for rival in rivals:
            cost, seconds = timed(suite.solvers[rival], name)
            if relative(cost, row[column]) <= allowed:
                ratios[rival].append(seconds / ours)
                cells.append(f"{seconds:.3f} ({seconds / ours:.1f}×)")
            else:
                cells.append(f"{'failed' if math.isnan(cost) else 'wrong'} after {seconds:.1f}")
        print(f"| {name} | {row['buses']:,.0f} | {' | '.join(cells)} |", flush=True)
    for rival, own in ratios.items():
        if own:
            spread = f"{geometric_mean(own):.2f}×, from {min(own):.2f} to {max(own):.2f}"
            print(f"{rival} solved {len(own)} of {len(names)}. Geometric mean {spread}.")
    return int(wrong)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore", dana.DispatchWarning)
    sys.exit(main())
