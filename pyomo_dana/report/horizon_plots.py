"""Plots of a dispatch over a horizon."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pyomo_dana.errors import InputError
from pyomo_dana.report.figures import Target, literal, require_solved, saved
from pyomo_dana.report.time_axis import label_periods

if TYPE_CHECKING:
    from pyomo_dana.grid.dispatch import Dispatch

_MOST_BANDS = 8


def plot_horizon(solution: Dispatch, path: Target = None) -> Figure:
    """The stacked dispatch and the demand, above the prices. Saved if ``path`` is given."""
    _check(solution)
    figure = Figure(figsize=(9, 6), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    _draw_stack(top, solution)
    _draw_prices(bottom, solution)
    top.set_title(literal(f"Dispatch of {solution.study.case.name}"))
    return saved(figure, path)


def plot_prices(solution: Dispatch, path: Target = None) -> Figure:
    """Each island's price by period, and with a network the buses' range. Saved at ``path``."""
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
    """The units with the most energy, then the rest as one band, then all storage."""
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


def _draw_stack(axes: Axes, solution: Dispatch) -> None:
    demand = solution.study.total_demand()
    edges = np.arange(len(demand) + 1)
    above, below = np.zeros((2, len(demand)))
    bands, palette = _bands(solution), colormaps["tab20c"]
    handles = []
    for i, (_, power) in enumerate(bands):
        is_storage = i == len(bands) - 1 and not solution.energy.empty
        shade = "0.8" if i == _MOST_BANDS else palette((i % 4) * 4 + 1 + i // 4)
        style: dict[str, Any] = {"fill": True, "color": "crimson" if is_storage else shade}
        fed, drawn = power.clip(0).sum(axis=1), power.clip(None, 0).sum(axis=1)
        handles.append(axes.stairs(above + fed, edges, baseline=above, linewidth=0, **style))
        axes.stairs(below + drawn, edges, baseline=below, linewidth=0, **style)
        above, below = above + fed, below + drawn
    handles.append(axes.stairs(demand, edges, baseline=None, color="black", linewidth=1.5))
    axes.set_ylabel("MW")
    _legend(axes, handles[::-1], ["demand", *(name for name, _ in reversed(bands))])


def _draw_prices(axes: Axes, solution: Dispatch) -> None:
    prices = solution.island_prices
    edges = np.arange(len(prices) + 1)
    lines = [axes.stairs(prices[i], edges, baseline=None, linewidth=1.5) for i in prices]
    if solution.study.rules.networked:
        low, high = solution.bus_prices.min(axis=1), solution.bus_prices.max(axis=1)
        band = axes.stairs(high, edges, baseline=low, fill=True, color="0.8", zorder=0)
        band.sticky_edges.y.clear()
        _legend(axes, [band, lines[0]], ["all buses", "reference bus"])
    elif 1 < len(lines) <= _MOST_BANDS:
        _legend(axes, lines, [f"island {island}" for island in prices])
    label_periods(axes, prices.index, solution.study.horizon.hours)
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.set_ylabel("price per MWh")
    axes.grid(alpha=0.3)


def _legend(axes: Axes, handles: list[Any], names: list[str]) -> None:
    # A leading space keeps names that start with an underscore in the legend.
    labels = [f" {literal(name)}" for name in names]
    axes.legend(handles, labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
