"""A plot of one period's dispatch, unit by unit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pyomo_dana.errors import InputError
from pyomo_dana.grid.results.dispatch import Dispatch
from pyomo_dana.linalg.arrays import Array
from pyomo_dana.problem.solution import Solution
from pyomo_dana.report.figures import Target, literal, period_row, require_solved, saved

_MOST_NAMES, _MOST_UNITS = 70, 2000
_LONGEST_NAME = 32  # characters
_AT_LIMIT = 1e-6  # the tolerance of a limit, relative to the unit's output plus the mean output


@dataclass(frozen=True)
class _Units:
    output: Array
    lower: Array
    upper: Array
    marginal_cost: Array
    price: Array  # the price per MWh that each unit is paid
    name: Callable[[int], str]
    title: str


def plot_dispatch(solution: Solution, path: Target = None, period: Any = None) -> Figure:
    """Plot each unit's output within its limits, above its marginal cost and its price.

    Parameters
    ----------
    solution : Solution or Dispatch
        The result of `solve` or `run_dispatch`.
    path : path, optional
        A ``.png``, ``.svg`` or ``.pdf`` file to save the figure in.
    period : label, optional
        The period to draw, over a horizon. By default it is that of the highest demand.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    if not isinstance(solution, Solution):
        raise InputError(f"This plot needs a Solution, and got a {type(solution).__name__}.")
    require_solved(solution)
    if isinstance(solution, Dispatch):
        return saved(_figure(_of_grid(solution, period)), path)
    if period is not None:
        raise InputError("Only the result of run_dispatch has periods. Leave period out.")
    problem, title = solution.problem, f"Dispatch: cost {solution.cost:,.8g}"
    slope, paid = problem.costs.slope(solution.x), solution.prices @ problem.balances.matrix
    units = _Units(solution.x, problem.lower, problem.upper, slope, paid, problem.name, title)
    return saved(_figure(units), path)


def _of_grid(result: Dispatch, period: Any) -> _Units:
    study, units = result.study, result.study.case.units
    row = int(study.total_demand().argmax()) if period is None else period_row(result, period)
    output, price = result.state.output[row], result.state.price[row]
    paid = np.array([sum(gain * price[bus] for bus, gain in unit.taps) for unit in units])
    offered = study.offer_prices()[row]
    own = zip(units, output, paid - offered, strict=True)
    slopes = offered + np.array([unit.cost.slope(*at) for unit, *at in own])
    lower, upper = np.array([study.horizon.bounds(unit, row) for unit in units]).T
    title = f"Dispatch{literal(study.when(row)) or f': cost {result.cost:,.8g}'}"
    return _Units(
        output, lower, upper, slopes, paid, lambda j: study.case.label(units[j].key), title
    )


def _figure(units: _Units) -> Figure:
    size = len(units.output)
    shown = np.arange(0, size, size // _MOST_UNITS + 1)
    x, lower, upper = units.output[shown], units.lower[shown], units.upper[shown]
    named = len(shown) <= _MOST_NAMES
    figure = Figure(figsize=(10, 6), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 2))

    ends = np.concatenate([x, lower, upper, [0]])
    low, high = ends[np.isfinite(ends)].min(), ends[np.isfinite(ends)].max()
    margin = 0.05 * (high - low or 1)
    low, high = low - margin, high + margin
    width = np.clip(350 / max(len(shown), 1), 0.5, 10)
    top.vlines(shown, lower.clip(low), upper.clip(None, high), "0.82", lw=width, label="limits")
    near = _AT_LIMIT * (abs(x) + abs(x).mean() if len(x) else 0)
    at_lower, at_upper = x - lower <= near, upper - x <= near
    for chosen, colour, label in (
        (~at_lower & ~at_upper, "C0", "between limits"),
        (at_upper & ~at_lower, "C3", "at upper limit"),
        (at_lower, "C2", "at lower limit"),
    ):
        style: dict[str, Any] = {"color": colour, "ms": 5 if named else 2}
        top.plot(shown[chosen], x[chosen], "o", label=label, **style)
        bottom.plot(shown[chosen], units.marginal_cost[shown][chosen], "o", **style)
    right = np.append(shown[1:], size) - 0.5
    bottom.hlines(units.price[shown], shown - 0.5, right, "k", label="price")

    sample = "" if len(shown) == size else f", {len(shown):,} of {size:,} units"
    top.set(ylim=(low, high), ylabel="output", title=units.title + sample)
    bottom.set(ylabel="marginal cost", xlabel="" if named else "unit")
    bottom.ticklabel_format(axis="y", useOffset=False)
    if named:
        names = [literal(units.name(j)[:_LONGEST_NAME]) for j in shown.tolist()]
        bottom.set_xticks(shown, names, rotation=90, size=8)
    figure.legend(loc="outside right upper", frameon=False)
    return figure
