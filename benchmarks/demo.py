"""The five cases of `make demo` on their own unit graphs, from the Pyomo model, beside Ipopt."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import pyomo.environ as pyo

from benchmarks.measure import Measurement, model_error
from benchmarks.models import time_dana, time_ipopt
from cases.ieee import CASES
from pyomo_dana.grid.io.sources import read_case
from pyomo_dana.grid.results.to_pyomo import build_model
from pyomo_dana.grid.study.prepare import prepare
from pyomo_dana.grid.study.scenario import Scenario
from pyomo_dana.grid.study.study import Study
from pyomo_dana.weights import memory
from tests.support.grids.references import references


def run(quick: bool) -> Iterator[Measurement]:
    known = references()
    for name in CASES[:2] if quick else CASES:
        study, best = prepare(read_case(name), Scenario()), known[name].cost
        measured = partial(Measurement, "", name, len(study.island))
        for solver, build in (("dana", build_model), ("dana, new graph", _with_no_weights_kept)):
            seconds, model, _ = time_dana(partial(build, study))
            yield measured(solver, seconds, model_error(model, best))
        seconds, model = time_ipopt(build_model(study))
        yield measured("Ipopt", seconds, model_error(model, best))


def _with_no_weights_kept(study: Study) -> pyo.ConcreteModel:
    memory.forget()
    return build_model(study)
