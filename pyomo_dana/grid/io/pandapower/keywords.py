"""The keywords of ``pandapower.rundcopp``, and those that pandapower's own loops pass on."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dana.errors import InputError
from pyomo_dana.grid.data.case import SIDES
from pyomo_dana.grid.data.checks import finite
from pyomo_dana.grid.io.pandapower.branches import SWITCH_RX_RATIO
from pyomo_dana.grid.io.pandapower.elements import is_unit, power_limits
from pyomo_dana.grid.io.pandapower.read import NetCase, read_net
from pyomo_dana.grid.io.pandapower.tables import Net, Table

# rundcopp widens every limit by this many MW, only because its solver needs an interior.
DEFAULT_DELTA = 1e-10

# run_timeseries and run_control hand these on to the function that they run.
_OF_LOOPS = (
    *("run", "recycle", "only_v_results", "continue_on_divergence", "check_each_level"),
    *("progress_function", "output_writer", "start_step", "stop_step", "run_control_fct"),
)
# Keywords of runpp and runopp. rundcopp accepts them, and they do not change its optimum.
_WITHOUT_EFFECT = (
    *("numba", "init", "use_umfpack", "permc_spec", "calculate_voltage_angles", "trafo_model"),
    *("trafo_loading", "consider_line_temperature", "lightsim2grid", "max_iteration", "algorithm"),
    *("tolerance_mva", "enforce_p_lims", "enforce_q_lims", "voltage_depend_loads", "run_control"),
    *("distributed_slack", "tdpf", "tdpf_delay_s", "tdpf_update_r_theta", "delta_q", "v_debug"),
    *("init_vm_pu", "init_va_degree", "neglect_open_switch_branches"),
)


def without_loop_keywords(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return ``options`` without those that only control pandapower's loops."""
    return {name: value for name, value in options.items() if name not in _OF_LOOPS}


def without_solver_keywords(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return ``options`` without those of pandapower's own solver. PYPOWER's are in capitals."""
    return {k: v for k, v in options.items() if not (k.isupper() or k in _WITHOUT_EFFECT)}


def read_as_rundcopp(
    net: Net, check_connectivity: bool, switch_rx_ratio: float, delta: float, trafo3w_losses: str
) -> NetCase:
    """Read ``net`` as ``rundcopp`` does with these keywords, which are applied to copied tables."""
    tables, switches, windings = dict(net), Table.of(net, "switch"), Table.of(net, "trafo3w")
    ratio, side = finite("switch_rx_ratio", switch_rx_ratio), str(trafo3w_losses).lower()
    if side not in (*SIDES, "star"):
        raise InputError(f"trafo3w_losses must be hv, mv, lv or star, not {trafo3w_losses!r:.40}.")
    if len(switches) and ratio != SWITCH_RX_RATIO:
        scale = math.hypot(1, SWITCH_RX_RATIO) / math.hypot(1, ratio)
        tables["switch"] = switches.frame.assign(z_ohm=scale * switches.numbers("z_ohm", 0))
    if len(windings) and "loss_side" not in windings:
        tables["trafo3w"] = windings.frame.assign(loss_side=side)
    if abs(margin := finite("delta", delta)) > DEFAULT_DELTA:
        tables |= _widened(net, margin)
    source = read_net(tables)
    # In pandapower, the connectivity check frees the angles of all but an island's first slack.
    return replace(source, case=replace(source.case, holds_every_slack=not check_connectivity))


def _widened(net: Net, margin: float) -> dict[str, Any]:
    """Return the tables of units, with each limit moved outward by ``margin`` MW."""
    tables = {}
    for name in ("ext_grid", "gen", "sgen", "load", "storage"):
        if len(table := Table.of(net, name)):
            dispatched = is_unit(table)
            lower, upper = power_limits(table, dispatched & table.flags("in_service", True))
            room = np.where(dispatched, margin, 0.0)
            tables[name] = table.frame.assign(
                min_p_mw=lower - room, max_p_mw=upper + room, controllable=dispatched
            )
    if len(table := Table.of(net, "dcline")):
        tables["dcline"] = table.frame.assign(max_p_mw=table.numbers("max_p_mw", math.inf) + margin)
    return tables
