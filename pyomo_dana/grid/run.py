"""Solves a prepared study, checks the dispatch, and assembles the result."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

from pyomo_dana.errors import explaining_memory
from pyomo_dana.grid.formulation.units import output_limits
from pyomo_dana.grid.results.dispatch import Dispatch
from pyomo_dana.grid.results.warnings import check
from pyomo_dana.grid.solve import windows
from pyomo_dana.grid.solve.runner import how_to_shrink
from pyomo_dana.grid.study.study import Study
from pyomo_dana.options import Options
from pyomo_dana.problem.solution import Solution


def solve_study(study: Study, **options: Any) -> Dispatch:
    """Dispatch ``study`` with DANA. Unless it is solved, the result's numbers are NaN."""
    if isinstance(start := options.get("start"), Dispatch):
        options["start"] = start.raw
    with explaining_memory(how_to_shrink(study)):
        outcome = windows.solve(study, Options.of(options))
    raw, state = outcome.solution, outcome.state
    flow, overloads, notes = check(study, outcome) if raw.solved else (None, [], [])
    common = {item.name: getattr(raw, item.name) for item in fields(Solution)}
    common["message"] += _about_minima(study) if raw.status == "infeasible" else ""
    common.update(x=state.output.ravel(), prices=state.price[:, study.references[0]].ravel())
    return Dispatch(
        **common,
        overloads=tuple(overloads),
        warnings=(*study.case.notes, *outcome.notes, *notes),
        study=study,
        flow=flow,
        outcome=outcome,
    )


def _about_minima(study: Study) -> str:
    """Return the remedy if the generators' minima alone exceed the demand in some period."""
    lower, units = output_limits(study)[0].clip(0), study.case.units
    is_excess = lower.sum(axis=1) > study.total_demand().clip(0)
    if not lower[is_excess][:, [unit.is_generator for unit in units]].any():
        return ""
    return " To let generators run below their minima, set relax_minima=True (--relax-minima)."
