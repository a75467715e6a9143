"""Days, weeks and years on a grid, beside the peers: ``python -m benchmarks.day_ahead SUITE``.

Times are CPU seconds from the file, to ``bus_prices`` for dana and to the cost for a peer. They are
the best of up to three runs. A peer's time is followed by its multiple of dana's.
"""

from __future__ import annotations

import argparse
import math
import resource
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from statistics import geometric_mean
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

import pyomo_dana as dana
from benchmarks import horizon_peers as rivals
from benchmarks import opf_peers as peers
from benchmarks.measure import ACCURACY
from benchmarks.opf import timed
from pyomo_dana.grid.formulation.compose import formulate
from pyomo_dana.grid.formulation.to_engine import translate
from pyomo_dana.grid.io.sources import read_case
from pyomo_dana.grid.study.prepare import prepare
from pyomo_dana.grid.study.scenario import Scenario
from tests.support.arrays.fleet import relative

RAMP, WIND_FARMS = 0.1, 10
DAY, WEEK, MONTH, YEAR = 24, 168, 720, 8760
RAMPED = {"ramp": f"{RAMP:.0%}"}
STORES = pd.DataFrame({"bus": [101, 213, 313], "power": 100, "energy": 400, "efficiency": 0.85})
LOAD_NOISE = 0.03


class Trial(NamedTuple):
    title: str
    case: str
    keywords: dict[str, Any]
    peers: dict[str, Callable[[Any], float]]  # from the case to its cost


def _pglib(name: str) -> str:
    return f"pglib_opf_case{name}"


def _on_angles(solve: Callable[..., Any], factors: np.ndarray) -> Callable[[Any], float]:
    return lambda case: solve(rivals.angle_form(case, factors, RAMP))[0]


def _piqp_on_our_angles(keywords: dict[str, Any], case: Any) -> float:
    """Stores and piecewise costs come from the package's own angle form."""
    study = prepare(case, Scenario(line_limits=True, **keywords))
    program = formulate(study).program
    translation = translate(program)
    problem, origin = translation.problem, translation.origin
    column, row = (
        np.full(program.variables.size, peers.BASE),
        np.full(program.rows.size, 1 / peers.BASE),
    )
    column[program.variables["angle"].index] = row[program.rows["ohm"].index] = 1  # radians
    column, costs = column[origin], problem.costs
    matrix = sparse.diags_array(row) @ program.matrix[:, origin] @ sparse.diags_array(column)
    in_per_unit = peers.Arrays(
        costs.c2 * column**2,
        costs.c1 * column,
        costs.constant,
        problem.lower / column,
        problem.upper / column,
        matrix.tocsc(),
        *(row * program.rows.column(side) for side in ("lower", "upper")),
    )
    return peers.by_piqp(in_per_unit)[0]


def _ramped(name: str, hours: int, *on_angles: str) -> Trial:
    factors = rivals.load_factors(hours)
    solvers = {"PIQP": peers.by_piqp, "HiGHS": partial(peers.by_highs, seconds=math.inf)}
    own = {"HiGHS, PTDF": partial(rivals.highs_ptdf, factors=factors, ramp=RAMP)}
    own = own if "goc" not in name else {}  # those have quadratic costs
    others = {f"{peer}, angles": _on_angles(solvers[peer], factors) for peer in on_angles}
    return Trial(f"{name}, {hours} h", _pglib(name), {"profile": factors, **RAMPED}, own | others)


def days() -> Iterator[Trial]:
    yield from (_ramped(name, DAY, "PIQP", "HiGHS") for name in ("1354_pegase", "2383wp_k"))
    yield from (_ramped(name, DAY) for name in ("2869_pegase", "6470_rte", "9241_pegase"))


def hard() -> Iterator[Trial]:
    yield _ramped("3022_goc", DAY, "PIQP")
    for hours in (DAY, WEEK, MONTH):
        keywords = {"profile": rivals.load_factors(hours), "storage": STORES, **RAMPED}
        piqp = {"PIQP, angles": partial(_piqp_on_our_angles, keywords)} if hours <= WEEK else {}
        yield Trial(f"RTS_GMLC with stores, {hours} h", "case_RTS_GMLC", keywords, piqp)
    yield from (_ramped("1354_pegase", hours) for hours in (DAY, WEEK, MONTH))


def years() -> Iterator[Trial]:
    factors = rivals.load_factors(YEAR)
    for name in ("118_ieee", "1354_pegase"):
        hourly = {"HiGHS, PTDF": partial(rivals.highs_hourly, factors=factors)}
        yield Trial(f"{name}, a year", _pglib(name), {"profile": factors}, hourly)


def varied_years() -> Iterator[Trial]:
    """Each load has noise of its own, and the smallest units with no minimum become wind farms."""
    for name in ("118_ieee", "1354_pegase"):
        case, rng = read_case(_pglib(name)), np.random.default_rng(0)
        loads, units = case.loads, case.units
        noise = rng.uniform(1 - LOAD_NOISE, 1 + LOAD_NOISE, (YEAR, len(loads.keys)))
        factors, most = (
            rivals.load_factors(YEAR)[:, None] * noise,
            np.tile([u.upper for u in units], (YEAR, 1)),
        )
        able = [j for j, unit in enumerate(units) if unit.lower <= 0 < unit.upper]
        farms = sorted(able, key=lambda j: units[j].upper)[:WIND_FARMS]
        gusts = rng.normal(0, 0.2, (YEAR, len(farms))).cumsum(axis=0)
        most[:, farms] *= 0.75 + 0.25 * np.sin(gusts)
        profile = pd.DataFrame(factors * loads.power, columns=loads.keys).loc[:, loads.varies]
        profile = profile.join(pd.DataFrame(most[:, farms], columns=[units[j].key for j in farms]))
        hourly = {"HiGHS, PTDF": partial(rivals.highs_hourly, factors=factors, most=most)}
        yield Trial(f"{name}, a varied year", _pglib(name), {"profile": profile}, hourly)


SUITES = {"days": days, "hard": hard, "years": years, "varied": varied_years}


def _by_dana(keywords: dict[str, Any], name: str) -> tuple[float, float]:
    result = dana.run_dispatch(name, line_limits=True, **keywords)
    return result.cost if result.bus_prices.notna().any(axis=None) else math.nan, 0.0


def main() -> int:
    """The exit status is 1 if any costs differ."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.day_ahead", description=__doc__)
    parser.add_argument("suite", choices=SUITES)
    parser.add_argument("--alone", action="store_true", help="no peers, so the memory is dana's")
    given, differs, ratios = parser.parse_args(), False, []
    _by_dana({"profile": [1, 1]}, "case_RTS_GMLC")  # imports stay out of the times
    for title, name, keywords, others in SUITES[given.suite]():
        cost, ours = timed(partial(_by_dana, keywords), name)
        cells, differs = [title, f"dana {ours:.2f}"], differs or math.isnan(cost)
        if given.alone:
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
            cells.append(f"{peak / (1e6 if sys.platform == 'darwin' else 1e3):,.0f} MB so far")
        for peer, solve in {} if given.alone else others.items():
            theirs, seconds = timed(lambda name, solve=solve: (solve(read_case(name)), 0.0), name)  # type: ignore[misc]
            agrees = relative(cost, theirs) <= ACCURACY
            cells.append(
                f"{peer} {seconds:.2f} ({seconds / ours:.2f}×){'' if agrees else ' DIFFERS'}"
            )
            differs |= not agrees
            ratios += [seconds / ours] * (peer == "HiGHS, PTDF")
        print(" | ".join(cells), flush=True)
    if ratios:
        print(f"HiGHS with PTDF rows: {geometric_mean(ratios):.2f}×, as a geometric mean.")
    return int(differs)


if __name__ == "__main__":
    warnings.simplefilter("ignore", dana.DispatchWarning)
    sys.exit(main())
