"""A map of a dispatch: buses coloured by LMP, with the branches that bind."""

from __future__ import annotations

from itertools import compress
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from pyomo_dana.errors import InputError
from pyomo_dana.grid.results.dispatch import Dispatch
from pyomo_dana.grid.results.network_summary import has_areas
from pyomo_dana.grid.study.flows import AT_LIMIT
from pyomo_dana.linalg.arrays import Array, Mask
from pyomo_dana.report.figures import Target, literal, period_row, require_solved, saved
from pyomo_dana.report.layout import places

_MOST_NAMED = 40  # with more buses or areas than this, they are not labelled one by one
_MOST_ARROWS = 15  # with more buses than this, flows are not drawn
_MOST_RINGS = 30  # with more marked branches of one kind than this, they get no rings
_OUTLIERS = 2  # percent of the LMPs left off each end of the colour bar, to keep its contrast
_SAME_PRICE = 1e-4  # a smaller relative spread of the LMPs is within the solver's tolerance
_HALO = [withStroke(linewidth=2.5, foreground="white")]


def plot_grid(solution: Dispatch, path: Target = None, period: Any = None) -> Figure:
    """Draw a map of the grid, with buses coloured by LMP and the binding branches marked.

    Parameters
    ----------
    solution : Dispatch
        The result of `run_dispatch` on a grid with several buses.
    path : path, optional
        A ``.png``, ``.svg`` or ``.pdf`` file to save the figure in.
    period : label, optional
        The period to draw, over a horizon. By default it is that with the widest spread of LMPs.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    _check(solution)
    study, branches = solution.study, solution.study.case.branches
    row = _row(solution, period)
    ends = np.column_stack([branches.source, branches.target])
    dc_lines = np.array([(u.bus, u.link.bus) for u in study.case.units if u.link], np.intp)
    dc_lines = dc_lines.reshape(-1, 2)
    at = places(study.case.coordinates(), np.vstack([ends[branches.closed], dc_lines]))
    figure = Figure(figsize=(10, 8), layout="constrained")
    axes = figure.subplots()
    width = float(np.clip(12 / np.sqrt(len(at)), 0.4, 2))
    if has_areas(solution):
        _draw_areas(axes, solution, at, at[ends], width)
    else:
        _draw_lines(axes, at[ends[study.live]], "branch", colors="0.65", linewidths=width)
    _draw_lines(axes, at[dc_lines], "DC line", colors="C0", linewidths=width, linestyles="-.")
    for label, colour, chosen in _marked(solution, row):
        _draw_marks(axes, at[ends[chosen]], label, colour, len(at) > _MOST_NAMED)
    if len(at) <= _MOST_ARROWS and solution.flow:
        _draw_flows(axes, at[ends[study.live]], solution.flow.power[row, study.live])
    _draw_buses(axes, solution, at, row)
    axes.set_title(literal(f"Prices of {study.case.name}") + literal(study.when(row)))
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.1 if len(at) <= _MOST_NAMED else 0.04)
    axes.set_axis_off()
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return saved(figure, path)


def _check(solution: Any) -> None:
    if not (isinstance(solution, Dispatch) and solution.study.case.has_network):
        raise InputError("A map needs the result of run_dispatch on a grid with several buses.")
    require_solved(solution)


def _row(solution: Dispatch, period: Any) -> int:
    if period is not None:
        return period_row(solution, period)
    price = solution.state.price
    return int((np.nanmax(price, axis=1) - np.nanmin(price, axis=1)).argmax())


def _marked(solution: Dispatch, row: int) -> list[tuple[str, str, Mask]]:
    """Return the kinds of marked branch with their colours. A branch has its first kind only."""
    study, security = solution.study, solution.outcome.security
    branches, after = study.case.branches, np.zeros(len(study.live), bool)
    after[security.branch[(security.period == row) & (solution.outcome.security_prices > 0)]] = True
    flow = abs(solution.flow.power[row]) if solution.flow else 0
    enforced = study.rules.line_limits & np.isfinite(branches.limit)
    over = flow > np.where(enforced, branches.limit, branches.checked) * (1 + AT_LIMIT)
    binding = (solution.state.shadow[row] > 0) & ~over
    return [
        ("binding after an outage", "darkorange", after & ~binding & ~over),
        ("binding", "red", binding),
        ("overloaded", "magenta", over),
    ]


def _draw_lines(axes: Axes, segments: Array, label: str, **style: Any) -> None:
    if len(segments):
        axes.add_collection(LineCollection(list(segments), label=label, **{"zorder": 1, **style}))


def _draw_marks(axes: Axes, segments: Array, label: str, colour: str, crowded: bool) -> None:
    """Highlight branches, with a ring as well, since a bus's marker can hide a short one."""
    style = {"linewidths": 2.5, "zorder": 4} if crowded else {"linewidths": 5}
    _draw_lines(axes, segments, f"{label} ({len(segments):,})", colors=colour, **style)
    if crowded and 0 < len(segments) <= _MOST_RINGS:
        x, y = segments.mean(axis=1).T
        axes.scatter(x, y, s=220, facecolors="none", edgecolors=colour, zorder=4)


def _draw_areas(axes: Axes, solution: Dispatch, at: Array, segments: Array, width: float) -> None:
    """Draw each area's branches in its own colour, and the tie lines dashed."""
    study, areas = solution.study, solution.study.areas
    assert areas is not None
    near, far = areas.of_bus[study.case.branches.source], areas.of_bus[study.case.branches.target]
    inner, palette = study.live & (near == far), colormaps["Pastel2"]
    colours = palette(near[inner] % palette.N)
    _draw_lines(axes, segments[inner], "branch, by area", colors=colours, linewidths=width + 2)
    ties = segments[study.live & ~inner]
    _draw_lines(axes, ties, "tie", colors="black", linewidths=max(width, 0.8), linestyles="--")
    for k, label in enumerate(areas.labels if len(areas.labels) <= _MOST_NAMED else ()):
        box = {"boxstyle": "round", "color": palette(k % palette.N), "alpha": 0.9}
        x, y = np.median(at[areas.of_bus == k], axis=0)
        style: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "zorder": 6}
        axes.annotate(literal(f"area {label}"), (x, y), (0, -26), bbox=box, **style)


def _draw_flows(axes: Axes, segments: Array, flow: Array) -> None:
    """Draw an arrow with the MW between each pair of buses. Parallel branches are added up."""
    totals: dict[tuple[tuple[float, ...], ...], float] = {}
    for (a, b), power in zip(segments.tolist(), flow.tolist(), strict=True):
        key = tuple(sorted([tuple(a), tuple(b)]))
        totals[key] = totals.get(key, 0.0) + (power if a <= b else -power)
    for key, power in totals.items():
        start, end = np.array(key if power > 0 else key[::-1])
        if np.isfinite(power) and abs(power) > AT_LIMIT * np.nanmax(abs(flow)):
            tail, tip = (start + share * (end - start) for share in (0.38, 0.42))
            arrow = {"arrowstyle": "-|>", "color": "0.2", "mutation_scale": 18}
            axes.annotate("", tuple(tip), tuple(tail), arrowprops=arrow)
            _write(axes, f"{abs(power):,.4g} MW", tip, 14, color="0.25", size=9)


def _draw_buses(axes: Axes, solution: Dispatch, at: Array, row: int) -> None:
    buses, price = np.array(solution.study.case.buses), solution.state.price[row]
    size = float(np.clip(700 / np.sqrt(len(at)), 2, 320))
    shown = np.flatnonzero((buses != -1) & np.isfinite(price))
    # The most unusual prices are drawn last, so that no other bus hides them.
    shown = shown[np.argsort(abs(price[shown] - np.median(price[shown])), kind="stable")]
    low, high, extend = _scale(price[shown])
    (x, y), named = at.T, len(at) <= _MOST_NAMED
    style: dict[str, Any] = {"edgecolors": "0.2", "linewidths": 0.6 * named, "zorder": 3}
    dots = axes.scatter(x[shown], y[shown], size, price[shown], vmin=low, vmax=high, **style)
    bar = axes.figure.colorbar(dots, label="LMP per MWh", shrink=0.7, extend=extend)
    bar.ax.ticklabel_format(useOffset=False)
    if (dead := (buses != -1) & np.isnan(price)).any():
        axes.scatter(x[dead], y[dead], min(size, 40), "0.5", marker="x", label="no supply")
    if (shed := solution.state.shed[row] > 0).any():
        style = {"facecolors": "none", "edgecolors": "black", "zorder": 5}
        axes.scatter(
            x[shed], y[shed], min(2 * size + 20, 450), marker="s", label="load shed", **style
        )
    ends = shown[[price[shown].argmin(), price[shown].argmax()]]
    differ = np.ptp(price[ends]) > _SAME_PRICE * abs(price[ends]).max()
    for bus in shown if named else compress(ends, [differ] * 2):
        text = f"{literal(solution.study.case.bus_label(int(bus)))}: {price[bus]:z,.2f}"
        style = {"size": 11 if len(at) <= _MOST_ARROWS else 7} if named else {"size": 10}
        if not named:
            style["arrowprops"] = {"arrowstyle": "-", "shrinkB": 1}
            style["bbox"] = {"boxstyle": "round", "facecolor": "white", "linewidth": 0.5}
        is_below = not named and y[bus] < y[ends].max()  # keeps the two labels apart
        _write(axes, text, at[bus], 12 if named else -36 if is_below else 30, **style)


def _scale(price: Array) -> tuple[float, float, str]:
    """Return the ends of the colour bar, and at which ends some LMPs lie beyond it."""
    least, most = float(price.min()), float(price.max())
    noise = _SAME_PRICE * max(abs(least), abs(most), 1)
    if most - least <= noise:
        return least - 1, most + 1, "neither"
    low, high = np.percentile(price, [_OUTLIERS, 100 - _OUTLIERS], method="nearest").tolist()
    if high - low <= noise:
        low, high = least, most
    return low, high, ("neither", "min", "max", "both")[(least < low) + 2 * (most > high)]


def _write(axes: Axes, text: str, place: Array, above: float, **style: Any) -> None:
    style |= {"textcoords": "offset points", "ha": "center", "path_effects": _HALO, "zorder": 7}
    axes.annotate(text, (place[0], place[1]), (0, above), **style)
