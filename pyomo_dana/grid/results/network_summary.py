"""The parts of a summary that need a network: LMPs, flows, outages and areas."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_dana.errors import listed
from pyomo_dana.output.text import number, table

if TYPE_CHECKING:
    import pandas as pd

    from pyomo_dana.grid.results.dispatch import Dispatch
    from pyomo_dana.grid.study.scenario import Rules

LEFT_OUT = "Line limits and losses are left out: this is not an optimal power flow."
_MOST_ROWS = 10  # per table on the terminal; exported files have all rows

_HEADINGS = {
    "flow_mw": "flow MW",
    "limit_mw": "limit MW",
    "shadow_price": "shadow price",
    "net_export_mw": "net export MW",
}


def left_out(rules: Rules) -> str:
    """Return a note on the physics that the model leaves out under ``rules``."""
    if not rules.networked:
        return LEFT_OUT
    if not rules.line_limits:
        return "Line limits are left out: this is not an optimal power flow."
    if not rules.losses:
        return "This is a DC optimal power flow: losses and voltages are left out."
    after = " Flows after an outage use the lossless LODFs." if rules.secure else ""
    return f"This is a DC optimal power flow with losses: voltages are left out.{after}"


def has_areas(result: Dispatch) -> bool:
    """Return whether the user chose the areas. A default partition is not worth reporting."""
    return bool(result.study.areas and result.study.areas.chosen)


def network_tables(result: Dispatch) -> Iterator[str]:
    """Yield the tables of binding branches, binding contingency constraints and areas."""
    branches = result.branches.filter(["flow_mw", "limit_mw", "shadow_price", "name"])
    if len(binding := branches[branches["shadow_price"] > 0]):
        yield _highest_priced(binding.reset_index(), {"branch": "binding branch", "name": "name"})
    if result.study.rules.secure and len(outages := result.outages):
        lost = {"outage": "after the loss of", "outage_name": "its name"}
        yield _highest_priced(outages, lost | {"branch": "binding branch", "branch_name": "name"})
    if result.study.interfaces and len(tight := result.interfaces.query("shadow_price > 0")):
        shown = tight.filter(["flow_mw", "shadow_price"]).reset_index()
        yield _highest_priced(shown, {"interface": "binding interface"})
    if has_areas(result):
        areas = result.areas
        if result.study.horizon.periods is not None:
            areas["net_export_mw"] *= result.study.horizon.hours
            totals = {"buses": "first", "cost": "sum", "net_export_mw": "sum"}
            areas = areas.groupby("area", sort=False).agg(totals)
            areas = areas.rename(columns={"net_export_mw": "net export MWh"})
        yield _frame(areas.reset_index(), {"area": "area"})


def network_summary(result: Dispatch) -> Iterator[tuple[str, str]]:
    """Yield the summary's labelled lines on LMPs, congestion, losses and outages."""
    study, state, rules = result.study, result.state, result.study.rules
    price = np.where(np.array(study.case.buses) == -1, np.nan, state.price)
    extremes = [divmod(int(pick(price)), price.shape[1]) for pick in (np.nanargmin, np.nanargmax)]
    texts = [f"{price[place]:z.4f} per MWh" for place in extremes]
    if texts[0] == texts[1]:
        yield "price", f"{texts[0]}, at every bus"
    else:
        for name, text, (period, bus) in zip(("min LMP", "max LMP"), texts, extremes, strict=True):
            yield name, f"{text}, at {study.case.bus_label(bus)}{study.when(period)}"
    if rules.line_limits:
        binds = state.shadow.max(axis=0) > 0
        binds[result.outcome.security.branch[result.outcome.security_prices > 0]] = True
        count = int(binds.sum())
        yield (
            "binding",
            f"{count or 'no'} branch{'es' if count > 1 else ''} of {study.live.sum():,}",
        )
    yield "rent", f"{np.sum(result.congestion_rent):z.2f}, which loads pay and units do not earn"
    if rules.losses:
        yield "losses", amount(result, result.branch_losses)
    if study.outages:
        studied = f"{len(study.outages.names):,} studied, at a cost of {result.security_cost:z.2f}"
        yield "outages", f"{studied} above the base-case optimum"
        if result.skipped_outages:
            yield "skipped", listed(map(study.case.label, result.skipped_outages))


def amount(result: Dispatch, power: Any) -> str:
    """Format the sum of ``power``, which has one row per period, in MW or over a horizon in MWh."""
    horizon = result.study.horizon
    return f"{number(power.sum() * horizon.hours)} {'MW' if horizon.periods is None else 'MWh'}"


def _highest_priced(frame: pd.DataFrame, labels: Mapping[str, str]) -> str:
    """Format the rows of ``frame`` that have the highest shadow prices."""
    shown = frame.sort_values("shadow_price", ascending=False, kind="stable")[:_MOST_ROWS]
    text = _frame(shown, {"period": "period", **labels})
    rest = len(frame) - len(shown)
    return f"{text}\nand {rest:,} more: see --json or --output" if rest else text


def _frame(frame: pd.DataFrame, labels: Mapping[str, str]) -> str:
    """Format ``frame`` as a table. The columns in ``labels`` are text, and come first."""
    columns = {title: frame[name].tolist() for name, title in labels.items() if name in frame}
    text_columns = len(columns)
    for name in frame.columns.difference(list(labels), sort=False):
        decimals = {"buses": 0, "cost": 2, "shadow_price": 4}.get(name, 3)
        columns[_HEADINGS.get(name, name)] = [number(value, decimals) for value in frame[name]]
    return table(list(columns), zip(*columns.values(), strict=True), text_columns)
