"""`run_dispatch` beside pandapower's `rundcopp` with no line limits."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from functools import partial

import pandapower as pp
import pandapower.networks

import pyomo_dana as dana
from benchmarks.measure import Measurement, fastest
from tests.support.arrays.fleet import relative
from tests.support.grids.references import references

CASES = ("case9", "case14", "case24_ieee_rts", "case30", "case_ieee30", "case39", "case57")
LARGER = ("case118", "case145", "case300")


def run(quick: bool) -> Iterator[Measurement]:
    known = references()
    for name in CASES[:2] if quick else CASES + LARGER:
        net = getattr(pandapower.networks, name)()
        for table in ("line", "trafo"):
            net[table] = net[table].drop(columns="max_loading_percent", errors="ignore")
        for solver, solve in {"dana": dana.run_dispatch, "rundcopp": pp.rundcopp}.items():
            seconds, solved, _ = fastest(solve, partial(copy.deepcopy, net), budget=1.5)
            error = relative(solved.res_cost, known[name].cost)
            yield Measurement("", name, len(net.bus), solver, seconds, error)
