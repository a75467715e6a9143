"""A dispatch as text for a terminal."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING

import numpy as np

from pyomo_dana.errors import listed
from pyomo_dana.grid.results.network_summary import (
    amount,
    left_out,
    network_summary,
    network_tables,
)
from pyomo_dana.output.text import counted, number, printable, table

if TYPE_CHECKING:
    from pyomo_dana.grid.results.dispatch import Dispatch

_MOST_SHOWN = 12  # rows or columns in a notebook


def dispatch_report(result: Dispatch) -> str:
    """Return the table of units or periods, the network's tables, and the totals."""
    parts = []
    if result.solved:
        parts.append(_units(result) if result.study.horizon.periods is None else _periods(result))
    if result.solved and result.study.rules.networked:
        parts += network_tables(result)
    lines = [f"{name:<10}{printable(value)}" for name, value in _summary(result)]
    return "\n\n".join([*parts, "\n".join(lines), left_out(result.study.rules)])


def summary_rows(result: Dispatch) -> list[tuple[str, object]]:
    """Return the totals and the warnings as labelled values, with the cost as a number."""
    rows: list[tuple[str, object]] = [
        (name, result.cost if name == "cost" else value) for name, value in _summary(result)
    ]
    notes = [("warning", warning) for warning in result.warnings]
    return [*rows, *notes, ("note", left_out(result.study.rules))]


def as_html(result: Dispatch) -> str:
    """Return the summary and the first rows and columns of the dispatch, for a notebook."""
    facts = "".join(
        f"<tr><th>{name}</th><td style='text-align: left'>{_escaped(value)}</td></tr>"
        for name, value in [*_summary(result), *(("warning", text) for text in result.warnings)]
    )
    # The class keeps MathJax from reading the text between two dollar signs as a formula.
    html = f"<div class='tex2jax_ignore mathjax_ignore'><table>{facts}</table>"
    if result.solved:
        frame = result.dispatch.rename(result.study.case.label, axis=result.dispatch.ndim - 1)
        frame = frame.to_frame("MW") if frame.ndim == 1 else frame
        html += frame.to_html(max_rows=_MOST_SHOWN, max_cols=_MOST_SHOWN, float_format=number)
    return f"{html}</div>"


def _escaped(text: str) -> str:
    return escape(printable(text))


def _decimals(values: Iterable[float]) -> int:
    """Return how many decimals to show: three, or more if all values are below 1."""
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0.0)
    return min(3 - math.floor(math.log10(largest)), 9) if 1e-9 < largest < 1 else 3


def _units(result: Dispatch) -> str:
    study, digits = result.study, _decimals(result.x)
    units = study.case.units
    columns: dict[str, Sequence[object]] = {"unit": [unit.key for unit in units]}
    if any(names := [study.case.names.get(unit.key, "") for unit in units]):
        columns["name"] = names
    text_columns = len(columns)
    if study.case.has_network:
        columns["bus"] = [study.case.buses[unit.bus] for unit in units]
    if study.islands > 1:
        columns["island"] = [study.island[unit.bus] for unit in units]
    columns["min MW"] = [number(unit.lower, digits) for unit in units]
    columns["output MW"] = [number(power, digits) for power in result.x]
    if study.reserves:
        columns["reserve MW"] = [number(power, digits) for power in result.reserves]
    columns["max MW"] = [number(unit.upper, digits) for unit in units]
    columns["cost"] = [number(unit.cost(p), 2) for unit, p in zip(units, result.x, strict=True)]
    if study.rules.networked:
        columns["price"] = [number(result.state.price[0, unit.bus], 4) for unit in units]
    return table(list(columns), zip(*columns.values(), strict=True), text_columns)


def _periods(result: Dispatch) -> str:
    prices, energy = result.island_prices, result.energy
    demand = result.study.total_demand()
    columns: dict[str, Sequence[object]] = {"period": list(prices.index)}
    digits = _decimals(demand)
    columns["demand MW"] = [number(value, digits) for value in demand]
    if not energy.empty:
        columns["storage MW"] = [number(v) for v in result.dispatch[energy.columns].sum(axis=1)]
        columns["stored MWh"] = [number(value) for value in energy.sum(axis=1)]
    if result.study.rules.networked:
        by_bus = result.bus_prices
        columns["lowest price"] = [number(value, 4) for value in by_bus.min(axis=1)]
        columns["highest price"] = [number(value, 4) for value in by_bus.max(axis=1)]
        columns["rent"] = [number(value, 2) for value in np.asarray(result.congestion_rent)]
    else:
        for island in prices:
            name = "price" if prices.shape[1] == 1 else f"price {island}"
            columns[name] = [number(value, 4) for value in prices[island]]
    return table(list(columns), zip(*columns.values(), strict=True))


def _profile_lines(result: Dispatch) -> list[tuple[str, str]]:
    """Return the lines that say how the profile was read, so that a user can spot a misreading."""
    horizon = result.study.horizon
    if horizon.periods is None:
        return []
    count, unit = (horizon.hours, "hour") if horizon.hours >= 1 else (60 * horizon.hours, "minute")
    length = f"{count:g} {unit}{'' if count == 1 else 's'}"
    span = f"from {horizon.periods[0]} to {horizon.periods[-1]}"
    lines = [("periods", f"{len(horizon):,} of {length}, {span}")]
    lines.append(("demand", amount(result, result.study.total_demand())))
    return [*lines, ("profile", "; ".join(horizon.remarks))] if horizon.remarks else lines


def _reserve_prices(result: Dispatch) -> str:
    """Return each zone's price of reserve, or over a horizon its highest."""
    prices = result.reserve_prices
    highest, word = (prices, "") if prices.ndim == 1 else (prices.max(), "at most ")
    texts = (f"{price:z.4f} in {zone!r}" for zone, price in highest.items())
    return f"{word}{listed(texts)}, per MW and hour"


def _summary(result: Dispatch) -> list[tuple[str, str]]:
    study, solved = result.study, result.solved
    lines = [("case", f"{study.case.name}, {len(study.case.units):,} units")]
    lines += _profile_lines(result)
    lines.append(("status", str(result.status) + ("" if solved else f": {result.message}")))
    if solved:
        lines.append(("cost", f"{result.cost:z.{_decimals([result.cost]) - 1}f}"))
    if solved and study.rules.shed_price:
        lines.append(("shed", amount(result, result.state.shed)))
    if solved and study.reserves:
        lines.append(("reserves", _reserve_prices(result)))
    if solved and study.rules.networked:
        lines += network_summary(result)
    elif solved and study.horizon.periods is None:
        for island, demand in enumerate(study.island_demand()[0]):
            where = f" in island {island}" if study.islands > 1 else ""
            price = f"{result.prices[island]:z.4f} per MWh, at a demand of {demand:z.9g} MW{where}"
            lines.append(("price", price))
    steps = counted(result.iterations, "iteration")
    work = f"in {steps} of {result.method}, {result.seconds:.3f} s"
    if result.formulation in ("ptdf", "mixed"):
        work += ", between the units and the operator"
        work += " or among areas" * (result.formulation == "mixed")
    elif study.areas:
        count = len(study.areas.labels)
        work += f", among {counted(count, 'area')}"
    lines.append(("rounds", f"{result.rounds:,} {work}"))
    if result.flow and study.case.has_network:
        count = len(result.overloads)
        found = f"{count or 'no'} branch{'es' if count > 1 else ''} overloaded"
        lines.append(("DC flow", found))
    return lines
