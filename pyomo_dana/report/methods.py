"""The distributed methods side by side, on one problem."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, Never

from pyomo_dana.engine import solve
from pyomo_dana.errors import InputError
from pyomo_dana.options import (
    METHODS,
    FaultChoice,
    GraphChoice,
    Options,
    StartChoice,
    WeightChoice,
    options_in,
)
from pyomo_dana.output.text import number, printable, table
from pyomo_dana.problem.dispatch import DispatchProblem
from pyomo_dana.problem.solution import Solution


def compare_methods(
    problem: Any,
    methods: Iterable[str] = METHODS,
    *,
    graph: GraphChoice | None = None,
    q: int | str = "auto",
    weights: WeightChoice = "auto",
    sdp_solver: str | None = None,
    step: float | str = "auto",
    tol: float = 1e-8,
    max_iter: int | None = None,
    time_limit: float | None = None,
    ranks: int | None = None,
    faults: FaultChoice | None = None,
    coupling: Any = None,
    start: StartChoice | None = None,
    trace: bool = False,
    tee: bool = False,
    **unknown: Never,
) -> dict[str, Solution | str]:
    """Solve one problem with each of several distributed methods.

    Parameters
    ----------
    problem : DispatchProblem or pyomo.environ.ConcreteModel
        The problem.
    methods : iterable of str, optional
        The methods' names. By default, all of them are run.

    Returns
    -------
    dict
        The `Solution` of each method, or the reason why that method does not apply.
        `plot_convergence` takes it as it is.

    Other Parameters
    ----------------
    graph, q, weights, sdp_solver, step, tol, max_iter, time_limit, ranks, faults, coupling, start
        Options of the solver, as for `solve`.
    trace, tee
        Options of the solver, as for `solve`.

    Examples
    --------
    >>> import pyomo_dana as dana
    >>> problem = dana.DispatchProblem.quadratic(c2=[1, 2, 3, 4], demand=10)
    >>> runs = dana.compare_methods(problem, ["dana", "dgd"], graph="ring")
    >>> runs["dana"].rounds < runs["dgd"].rounds
    True
    """
    options = options_in(locals()) | unknown
    if "method" in options:
        raise InputError("compare_methods takes a list in methods=. Leave method= out.")
    given = [methods] if isinstance(methods, str) else methods
    names = dict.fromkeys(Options.of({**options, "method": name}).method for name in given)
    solver: Any = solve
    if not isinstance(problem, DispatchProblem):
        from pyomo_dana.plugin import solve_model as solver
    return by_each_method(partial(solver, problem, **options), names)


def by_each_method(
    solver: Callable[..., Solution], names: Iterable[str]
) -> dict[str, Solution | str]:
    """Return the result of ``solver(method=name)`` for each name, or its reason to refuse."""
    results: dict[str, Solution | str] = {}
    for name in names:
        try:
            results[name] = solver(method=name)
        except InputError as refusal:
            if name == "dana":  # dana takes all that the others take, so the input is bad
                raise
            results[name] = str(refusal)
    return results


def methods_table(results: Mapping[str, Solution | str]) -> str:
    """Return a table with one row per method, and why any of them found no optimum."""
    header = ["method", "status", "weights", "cost", "gap", "iterations", "rounds", "numbers sent"]
    rows, notes = [], []
    for name, result in results.items():
        if isinstance(result, str):
            rows.append([name, "does not apply", *["-"] * 7])
            notes.append(f"{name}: {result.removeprefix(f'{name} ')}")
            continue
        solved = result.solved
        figures = (number(result.cost, 4), f"{result.gap:.1e}") if solved else ("-", "-")
        counts = (f"{count:,}" for count in (result.iterations, result.rounds, result.numbers))
        rows.append(
            [name, result.status, result.weights, *figures, *counts, number(result.seconds)]
        )
        if not solved:
            notes.append(f"{name}: {result.message}")
    lines = [table([*header, "seconds"], rows, text_columns=3)]
    return "\n".join([*lines, "", *map(printable, notes)] if notes else lines)
