"""The distributed methods side by side, on one problem."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from pyomo_dana.engine import solve
from pyomo_dana.errors import InputError
from pyomo_dana.options import METHODS, Options
from pyomo_dana.output.text import number, printable, table
from pyomo_dana.problem.dispatch import DispatchProblem
from pyomo_dana.problem.solution import Solution


def compare_methods(
    problem: Any, methods: Iterable[str] = METHODS, **options: Any
) -> dict[str, Solution | str]:
    """Solve a Pyomo model or a `DispatchProblem` by each method.

    A method that does not apply gets the reason in place of a solution.
    """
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
    """What ``solver(method=name)`` gives for each name, or why it refuses."""
    results: dict[str, Solution | str] = {}
    for name in names:
        try:
            results[name] = solver(method=name)
        except InputError as refusal:
            if name == "dana":  # it takes every problem that the others do: the input is at fault
                raise
            results[name] = str(refusal)
    return results


def methods_table(results: Mapping[str, Solution | str]) -> str:
    """A row a method, then why any was refused or fell short."""
    header = ["method", "status", "weights", "cost", "gap", "iterations", "rounds", "numbers sent"]
    rows, notes = [], []
    for name, result in results.items():
        if isinstance(result, str):
            rows.append([name, "does not apply", *["-"] * 7])
            notes.append(f"{name}: {result.removeprefix(f'{name} ')}")
            continue
        solved = result.status in ("optimal", "locally_optimal")
        figures = (number(result.cost, 4), f"{result.gap:.1e}") if solved else ("-", "-")
        counts = (f"{count:,}" for count in (result.iterations, result.rounds, result.numbers))
        rows.append(
            [name, result.status, result.weights, *figures, *counts, number(result.seconds)]
        )
        if not solved:
            notes.append(f"{name}: {result.message}")
    lines = [table([*header, "seconds"], rows, text_columns=3)]
    return "\n".join([*lines, "", *map(printable, notes)] if notes else lines)
