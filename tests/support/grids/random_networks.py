"""Seeded random nets with tight ratings, beside an independent model and pandapower.

The tests run a sample. In full: ``python -m tests.support.grids.random_networks 1000 [--outages]``.
"""

import copy
import logging
import sys
import warnings
from dataclasses import replace

import numpy as np
import pandapower as pp
from pandapower.auxiliary import OPFNotConverged

import pyomo_dana as dana
from tests.support.grids import independent
from tests.support.grids.nets import TIGHT, assert_same_results
from tests.support.grids.random_nets import (
    as_pandapower_needs_it,
    assert_same_cost,
    compare,
    long_run,
    random_net,
)

RATED = ("line", "trafo", "trafo3w")


def tight_net(seed):
    """Some ratings lie below the flows of the dispatch that ignores them, and some are missing."""
    net, unique = random_net(seed)
    rng = np.random.default_rng(seed)
    solved = dana.run_dispatch(net).solved
    for name in RATED if solved else ():
        if count := len(net[name]):
            loading = net[f"res_{name}"].loading_percent.fillna(0).to_numpy()
            share = np.where(
                rng.random(count) < 0.2, rng.uniform(0.6, 1, count), rng.uniform(1.1, 3, count)
            )
            allowed = share * loading + 0.02 * loading.max() + 1e-3
            net[name]["max_loading_percent"] = np.where(rng.random(count) < 0.15, np.nan, allowed)
    # Most such nets have no dispatch. Four in five get the least larger ratings that allow one.
    if solved and seed % 5 and dana.run_dispatch(net, line_limits=True, overload_price=1e4).solved:
        for name in RATED:
            if len(net[name]):
                needed = 1.02 * net[f"res_{name}"].loading_percent.fillna(0)
                own = net[name].max_loading_percent
                net[name]["max_loading_percent"] = own.mask(needed > 1.021 * own, needed)
    return net, unique


def power_flow(net, peer, out=None):
    """``rundcpp`` on the dispatch in ``net``, perhaps with one circuit out."""
    flow = copy.deepcopy(peer)
    for name in ("gen", "sgen", "load", "storage"):
        flow[name]["p_mw"], flow[name]["scaling"] = net[f"res_{name}"].p_mw, 1.0
    for name in ("motor", "ward", "xward"):  # which may have shed some load
        for index, bus in net[name].bus.items():
            pp.create_load(flow, bus, net[f"res_{name}"].p_mw[index])
        flow[name]["in_service"] = False
    for index, line in net.dcline.iterrows():
        pp.create_load(flow, line.from_bus, net.res_dcline.p_from_mw[index])
        pp.create_load(flow, line.to_bus, net.res_dcline.p_to_mw[index])
    flow.dcline = flow.dcline.iloc[:0]
    for name in ("ext_grid", "gen"):  # rundcpp takes currents at the set voltage, rundcopp at 1
        flow[name]["vm_pu"] = 1.0
    if out:
        name, index = out.split()
        if flow[name].get("parallel", {}).get(int(index), 1) > 1:
            flow[name].loc[int(index), "parallel"] -= 1
        else:
            flow[name].loc[int(index), "in_service"] = False
    pp.rundcpp(flow, trafo_loading="power", numba=False)  # as rundcopp rates them
    return flow


def worst_loading(flow):
    """As a share of what is allowed."""
    shares = [
        flow[f"res_{name}"].loading_percent / flow[name].max_loading_percent
        for name in RATED
        if "max_loading_percent" in flow[name]
    ]
    return np.nanmax(np.concatenate([[0], *shares]))


def _has_unique_prices(net, result):
    """Prices are unique where those for a little more load everywhere, and less, are the same."""
    for change in (1e-3, -1e-3):
        other = copy.deepcopy(net)
        buses = result.bus_prices.dropna().index
        pp.create_loads(other, buses, change * np.random.default_rng(0).random(len(buses)))
        prices = dana.run_dispatch(other, line_limits=True).bus_prices[buses]
        if not np.allclose(prices, result.bus_prices[buses], rtol=1e-2, atol=1e-2):
            return False
    return True


def check(seed):
    """Assert that the oracles agree on one net, and say what was compared."""
    net, unique = tight_net(seed)
    peer, best = as_pandapower_needs_it(net), independent.solve(net, line_limits=True)
    result = dana.run_dispatch(net, line_limits=True)
    outcome = compare(result, best, result.solved and bool(result.branches.shadow_price.any()))
    if peer is None:
        return outcome
    if result.solved:
        assert worst_loading(power_flow(net, peer)) <= 1 + 1e-5, "rundcpp finds an overload"
    try:
        pp.rundcopp(peer, **TIGHT)
    except OPFNotConverged:
        return replace(outcome, pandapower="the flows") if result.solved else outcome
    assert result.solved, result.message
    assert_same_cost(result.cost, peer.res_cost, "rundcopp")
    prices = result.bus_prices.dropna()
    if not np.allclose(prices, peer.res_bus.lam_p[prices.index], rtol=1e-3, atol=2e-3):
        assert not _has_unique_prices(net, result), "prices differ"
        return replace(outcome, pandapower="cost (the prices are not unique)")
    if unique:
        assert_same_results(net, peer)
    return replace(outcome, pandapower="cost, prices and tables" if unique else "cost and prices")


def check_outages(seed):
    """Assert the independent optimum, and that pandapower finds no overload after any outage."""
    net, _ = tight_net(seed)
    for name in RATED:
        if "max_loading_percent" in net[name]:
            net[name]["max_loading_percent"] *= 2
    net.line["parallel"] = 1 + (np.random.default_rng(seed).random(len(net.line)) < 0.3)
    net.line["max_i_ka"] /= net.line.parallel
    peer = as_pandapower_needs_it(net)
    best = independent.solve(net, outages=True, shed_price=1000)
    result = dana.run_dispatch(net, contingencies="all", shed_price=1000)
    outcome = compare(result, best, result.solved and len(result.outages) > 0)
    if peer is None or not result.solved:
        return outcome
    worst = {out: worst_loading(power_flow(net, peer, out)) for out in result.study.outages.names}
    assert max(worst.values(), default=0) <= 1 + 1e-5, worst
    # No less is given up than has to be: where a pair binds, pandapower sees the limit reached.
    assert all(worst[out] >= 1 - 1e-4 for out in result.outages.outage), worst
    return replace(outcome, pandapower="the flows after each outage")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    seeds = range(*(int(word) for word in sys.argv[1:] if word.isdecimal()))
    sys.exit(long_run(check_outages if "--outages" in sys.argv else check, seeds))
