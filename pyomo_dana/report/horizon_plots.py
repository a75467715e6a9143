"""Plots of a dispatch over a horizon."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from pyomo_dana.errors import InputError
from pyomo_dana.linalg.arrays import Array
from pyomo_dana.report.figures import Target, literal, require_solved, saved
from pyomo_dana.report.time_axis import label_periods

if TYPE_CHECKING:
    from pyomo_dana.grid.results.dispatch import Dispatch
    from pyomo_dana.grid.study.horizon import Horizon

# Colours for the units with the most energy, then grey for the rest. Red is kept for storage.
_COLOURS = (*(colormaps["Set3"](k) for k in (4, 5, 6, 2, 0, 11, 9, 7)), "0.8")
_MOST_BANDS = len(_COLOURS) - 1
_MOST_STEPS = 750  # about a month of hours; longer horizons are drawn as means
_BLOCK_HOURS: dict[float, str] = {1: "each hour", 24: "each day", 168: "each week"}


def plot_horizon(solution: Dispatch, path: Target = None) -> Figure:
    """Plot the stacked dispatch and the demand over the horizon, above the prices.

    Parameters
    ----------
    solution : Dispatch
        The result of `run_dispatch` with a profile.
    path : path, optional
        A ``.png``, ``.svg`` or ``.pdf`` file to save the figure in.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    _check(solution)
    figure = Figure(figsize=(9, 6), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    _draw_stack(top, solution)
    _draw_prices(bottom, solution)
    top.set_title(literal(f"Dispatch of {solution.study.case.name}"))
    return saved(figure, path)


def plot_prices(solution: Dispatch, path: Target = None) -> Figure:
    """Plot each island's price over the horizon, and with a network the range of the LMPs.

    Parameters
    ----------
    solution : Dispatch
        The result of `run_dispatch` with a profile.
    path : path, optional
        A ``.png``, ``.svg`` or ``.pdf`` file to save the figure in.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    _check(solution)
    figure = Figure(figsize=(9, 3.5), layout="constrained")
    axes = figure.subplots()
    _draw_prices(axes, solution)
    axes.set_title(literal(f"Prices of {solution.study.case.name}"))
    return saved(figure, path)


def _check(solution: Any) -> None:
    if not isinstance(getattr(solution, "dispatch", None), pd.DataFrame):
        raise InputError("This plot needs the result of run_dispatch with a profile.")
    require_solved(solution)


def _bands(solution: Dispatch) -> list[tuple[str, np.ndarray]]:
    """Return the bands: the units with the most energy, the rest together, and all storage."""
    output, units = solution.dispatch, solution.study.case.units
    plain = output[[unit.key for unit in units if not (unit.storage or unit.link)]]
    order = plain.abs().sum().sort_values(ascending=False, kind="stable").index
    named = order if len(order) <= _MOST_BANDS + 1 else order[:_MOST_BANDS]
    bands = [(solution.study.case.label(key), plain[key].to_numpy()) for key in named]
    if len(rest := order[len(named) :]):
        bands.append((f"{len(rest)} other units", plain[rest].to_numpy()))
    if not solution.energy.empty:
        bands.append(("storage", output[solution.energy.columns].to_numpy()))
    return [(name, power.reshape(len(output), -1)) for name, power in bands]


class _Steps:
    """The steps of a plot: the periods, or blocks of them where each is thinner than a pixel."""

    def __init__(self, horizon: Horizon) -> None:
        count = len(horizon)
        fits = [
            n for n in (round(h / horizon.hours) for h in _BLOCK_HOURS) if n * _MOST_STEPS >= count
        ]
        self.size = 1 if count <= _MOST_STEPS else min(fits, default=-(-count // _MOST_STEPS))
        self.edges = np.append(np.arange(0, count, self.size), count)
        hours = self.size * horizon.hours
        self.note = (
            "" if self.size == 1 else f", mean of {_BLOCK_HOURS.get(hours, f'{hours:g} hours')}"
        )

    def mean(self, values: ArrayLike) -> Array:
        return np.add.reduceat(np.asarray(values), self.edges[:-1]) / np.diff(self.edges)

    def span(self, values: Array) -> tuple[Array, Array]:
        """Return each step's minimum and maximum, from a table with one row per period."""
        low, high = np.nanmin(values, axis=1), np.nanmax(values, axis=1)
        return np.minimum.reduceat(low, self.edges[:-1]), np.maximum.reduceat(high, self.edges[:-1])


def _draw_stack(axes: Axes, solution: Dispatch) -> None:
    steps, bands = _Steps(solution.study.horizon), _bands(solution)
    demand, edges = steps.mean(solution.study.total_demand()), steps.edges
    above, below = np.zeros((2, len(demand)))
    handles = []
    for i, (_, power) in enumerate(bands):
        is_storage = i == len(bands) - 1 and not solution.energy.empty
        style: dict[str, Any] = {"fill": True, "color": "crimson" if is_storage else _COLOURS[i]}
        fed, drawn = (steps.mean(part.sum(axis=1)) for part in (power.clip(0), power.clip(None, 0)))
        handles.append(axes.stairs(above + fed, edges, baseline=above, linewidth=0, **style))
        axes.stairs(below + drawn, edges, baseline=below, linewidth=0, **style)
        above, below = above + fed, below + drawn
    handles.append(axes.stairs(demand, edges, baseline=None, color="black", linewidth=1))
    axes.set_ylabel(f"MW{steps.note}")
    _legend(axes, handles[::-1], ["demand", *(name for name, _ in reversed(bands))])


def _draw_prices(axes: Axes, solution: Dispatch) -> None:
    prices, steps = solution.island_prices, _Steps(solution.study.horizon)
    lines = [axes.stairs(steps.mean(prices[i]), steps.edges, baseline=None, lw=1.2) for i in prices]
    networked = solution.study.rules.networked
    if networked:
        named = {f"reference bus{steps.note}": lines[0]}
    elif len(lines) > 1:
        named = {f"island {k}{steps.note}": line for k, line in enumerate(lines[:_MOST_BANDS])}
    else:
        named = {steps.note.removeprefix(", "): lines[0]} if steps.note else {}
    if networked or steps.note:
        low, high = steps.span((solution.bus_prices if networked else prices).to_numpy())
        band = axes.stairs(high, steps.edges, baseline=low, fill=True, color="0.8", zorder=0)
        band.sticky_edges.y.clear()
        named = {"all buses" if networked else "range": band} | named
    if named:
        _legend(axes, list(named.values()), list(named))
    label_periods(axes, prices.index, solution.study.horizon.hours)
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.set_ylabel("price per MWh")
    axes.grid(alpha=0.3)


def _legend(axes: Axes, handles: list[Any], names: list[str]) -> None:
    # A leading space keeps names that start with an underscore in the legend.
    labels = [f" {literal(name)}" for name in names]
    axes.legend(handles, labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
