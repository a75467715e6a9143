"""Seeded random changes to small nets, beside an independent model and ``rundcopp``.

The tests run a sample. In full: ``python -m tests.support.grids.random_nets 1000``.
"""

import copy
import logging
import sys
import warnings
from collections import Counter
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np
import pandapower as pp
import pandapower.topology

import pyomo_dana as dana
from tests.support.grids import independent
from tests.support.grids.nets import assert_same_results, network, rundcopp

BASES = ("case5", "case6ww", "case9", "case14", "case30")
UNITS = ("ext_grid", "gen", "sgen", "load", "storage")
LEAST_SHARE_COMPARED = 0.98  # of the seeds of a long run


@dataclass(frozen=True)
class Outcome:
    """What a check found. It raises where an oracle disagrees."""

    status: str
    compared: bool  # whether the independent model confirmed the status, and the cost if any
    congested: bool = False  # whether a rating binds
    pandapower: str = ""  # what pandapower confirmed as well
    reason: str = ""  # why it was not compared

    def __str__(self):
        words = [self.status, "congested" * self.congested]
        words += ["compared" if self.compared else f"NOT COMPARED ({self.reason})"]
        words += [f"pandapower confirms {self.pandapower or 'nothing'}"]
        return ", ".join(filter(None, words))


def random_net(seed):
    """A net, and whether its optimum is unique."""
    rng = np.random.default_rng(seed)
    net = network(BASES[seed % len(BASES)])
    size = net.load.p_mw.sum()
    for change in (_add_islands, _add_transformer, _add_elements, _add_switches, _take_out):
        if rng.random() < 0.6:
            change(net, rng, size)
    net.load["scaling"] = rng.uniform(0.5, 1.1, len(net.load))
    net.gen["scaling"] = rng.uniform(0.5, 1.1, len(net.gen))
    net.gen["controllable"] = rng.random(len(net.gen)) < 0.85
    net.gen["p_mw"] = net.gen.max_p_mw * rng.uniform(0.1, 0.4, len(net.gen))
    kind = rng.choice(["quadratic", "quadratic", "mixed", "piecewise"])
    _set_costs(net, rng, kind)
    if rng.random() < 0.6:
        _shuffle(net, rng)
    return net, kind == "quadratic" and len(net.dcline) == 0


def _bus(net, rng):
    return int(rng.choice(net.bus.index))


def _is_controllable(row):
    return str(row.get("controllable")) == "True"  # the column may be missing, or hold NaN


def _add_islands(net, rng, size):
    home, voltage = _bus(net, rng), 110.0
    a, b = pp.create_buses(net, 2, voltage)
    pp.create_line_from_parameters(net, a, b, 10, 0.1, 0.4, 10, 0.5)
    pp.create_ext_grid(net, a, min_p_mw=0, max_p_mw=size, va_degree=rng.uniform(-5, 5))
    pp.create_gen(net, b, 0, min_p_mw=0, max_p_mw=size / 10)
    pp.create_load(net, b, size / 5)
    if rng.random() < 0.5:
        losses = rng.uniform(0, 5), rng.uniform(0, 0.2)
        pp.create_dcline(net, home, a, 1, *losses, 1, 1, max_p_mw=size / 10)


def _add_transformer(net, rng, size):
    high = _bus(net, rng)
    rated = net.bus.vn_kv[high] * rng.uniform(0.95, 1.05)
    middle, low = pp.create_bus(net, 20), pp.create_bus(net, 10)
    taps = {"tap_neutral": 0, "tap_min": -5, "tap_max": 5, "tap_pos": int(rng.integers(-5, 6))}
    taps |= {"tap_step_percent": 1.5, "tap_step_degree": rng.choice([0, 30])}
    pp.create_transformer3w_from_parameters(
        net, high, middle, low, rated, 20, 10.5, size, size / 2, size / 4, 10, 11, 12, 0.3, 0.3,
        0.3, 30, 0.5, shift_lv_degree=2, tap_side=rng.choice(["hv", "mv", "lv"]),
        tap_at_star_point=rng.random() < 0.5, tap_changer_type="Ratio", **taps,
    )  # fmt: skip
    kind = rng.choice(["Ratio", "Symmetrical", "Ideal"])
    if kind == "Ideal":
        taps |= {"tap_step_degree": 0.5, "tap_step_percent": 0}
    pp.create_transformer_from_parameters(
        net, middle, low, size / 5, 20, 10, 0.4, 8, 20, 0.4, parallel=2,
        tap_side=rng.choice(["hv", "lv"]), tap_changer_type=kind, **taps,
    )  # fmt: skip
    pp.create_loads(net, [middle, low], size / 30)
    if rng.random() < 0.3:
        pp.create_switch(net, int(rng.choice([high, middle, low])), 0, "t3", closed=False)


def _add_elements(net, rng, size):
    for _ in range(rng.integers(1, 6)):
        bus, power = _bus(net, rng), size * rng.uniform(0.01, 0.05)
        common = {"scaling": rng.uniform(0.5, 1.5), "controllable": rng.random() < 0.5}
        common["max_p_mw"] = power * rng.uniform(0.7, 2)
        match rng.integers(8):
            case 0:
                pp.create_sgen(net, bus, power, min_p_mw=0, **common)
            case 1:
                pp.create_load(net, bus, power, min_p_mw=power / 5, **common)
            case 2:
                pp.create_storage(net, bus, power, 10, min_p_mw=-power, **common)
            case 3:
                rated = net.bus.vn_kv[bus] * rng.uniform(0.9, 1.1)
                pp.create_shunt(net, bus, 1, power / 4, vn_kv=rated, step=2, max_step=3)
            case 4:
                pp.create_ward(net, bus, power, 0, power / 3, 0)
            case 5:
                pp.create_xward(net, bus, power, 0, power / 3, 0, 0.1, 1, 1)
            case 6:
                pp.create_motor(
                    net, bus, power, 0.9, efficiency_percent=90, loading_percent=70, scaling=0.8
                )
            case 7:
                pp.create_gen(net, bus, power, min_p_mw=0, max_p_mw=3 * power)


def _add_switches(net, rng, size):
    for line in rng.choice(net.line.index, 2):
        end = net.line.at[line, rng.choice(["from_bus", "to_bus"])]
        pp.create_switch(net, end, line, "l", closed=rng.random() < 0.4)
    if len(net.trafo):
        trafo = rng.choice(net.trafo.index)
        pp.create_switch(net, net.trafo.lv_bus[trafo], trafo, "t", closed=rng.random() < 0.5)
    bus = _bus(net, rng)
    extra = pp.create_bus(net, net.bus.vn_kv[bus])
    pp.create_switch(net, bus, extra, "b", closed=rng.random() < 0.7, z_ohm=rng.choice([0, 0.01]))
    pp.create_load(net, extra, size / 50)
    if rng.random() < 0.3:
        pp.create_impedance(net, bus, extra, 0.01, 50.0, 100 * size)


def _take_out(net, rng, size):
    for name in ("gen", "load", "sgen", "storage", "line", "trafo", "shunt", "ward", "motor"):
        net[name]["in_service"] &= rng.random(len(net[name])) > 0.1
    bus = _bus(net, rng)
    if rng.random() < 0.3 and bus not in {*net.ext_grid.bus, *net.dcline.from_bus}:
        net.bus.loc[bus, "in_service"] = False


def _set_costs(net, rng, kind):
    net.poly_cost = net.poly_cost.iloc[:0]
    for name in UNITS:
        sign = -1 if name in ("load", "storage") else 1
        for index, row in net[name].iterrows():
            if name == "load" and not _is_controllable(row):
                continue
            slope, top = sign * rng.uniform(10, 40), row.max_p_mw
            if kind == "piecewise" and sign > 0 and rng.random() < 0.7:
                low, knee, high = np.sort(rng.uniform(0, top, 3))
                points = [[low, knee, slope], [knee, high, slope + rng.uniform(1, 20)]]
                pp.create_pwl_cost(net, index, name, points)
                continue
            curved = kind == "quadratic" or (kind == "mixed" and rng.random() < 0.5)
            constant = 0 if kind == "piecewise" else rng.uniform(0, 100)
            curvature = rng.uniform(5, 20) / top * curved
            pp.create_poly_cost(net, index, name, slope, constant, cp2_eur_per_mw2=curvature)


def _shuffle(net, rng):
    def scattered(table):
        fresh = rng.choice(3 * len(table) + 3, len(table), replace=False).tolist()
        return dict(zip(table.index, fresh, strict=True))

    pp.toolbox.reindex_buses(net, scattered(net.bus))
    for name in ("gen", "sgen", "load", "storage", "line"):
        if len(net[name]):
            pp.toolbox.reindex_elements(net, name, lookup=scattered(net[name]))
            net[name] = net[name].iloc[rng.permutation(len(net[name]))]


def as_pandapower_needs_it(net):
    """A copy on which pandapower's documented faults do not bite; None if there is none."""
    net = copy.deepcopy(net)
    graph = pandapower.topology.create_nxgraph(net, include_dclines=False)
    live = set()
    for island in nx.connected_components(graph):
        on = {name: net[name].in_service & net[name].bus.isin(island) for name in UNITS}
        if not on["ext_grid"].any() and on["gen"].any():
            net.gen.loc[on["gen"].idxmax(), "slack"] = True
        if on["ext_grid"].any() or on["gen"].any():
            live |= island
        elif on["sgen"].any() or on["storage"].any() or net.dcline.from_bus.isin(island).any():
            return None
    for name in ("poly_cost", "pwl_cost"):
        rows = [net[et].loc[i] for et, i in zip(net[name].et, net[name].element, strict=True)]
        kinds = zip(net[name].et, rows, strict=True)
        free = [et in ("gen", "ext_grid") or _is_controllable(row) for et, row in kinds]
        used = [bool(row.in_service and row.bus in live) for row in rows]
        net[name] = net[name][np.array(used, bool) & np.array(free, bool)]
    flipped = net.poly_cost.et.isin(["load", "storage"])
    net.poly_cost.loc[flipped, ["cp0_eur", "cp2_eur_per_mw2"]] *= -1
    net.dcline["loss_mw"] /= net.sn_mva
    return net


def _forget_open_prices(result, *nets):
    """An island whose units are all at a limit has no unique price."""
    study = result.study
    units = zip(study.case.units, result.x, strict=True)
    priced = [study.island[u.bus] for u, p in units if u.lower + 1e-3 < p < u.upper - 1e-3]
    buses = np.array(study.case.buses)[~np.isin(study.island, priced)]
    for net in nets:
        net.res_bus.loc[buses[buses >= 0], "lam_p"] = 0.0


def assert_same_cost(cost, best, oracle):
    assert abs(cost - best) <= 1e-6 * max(abs(best), 1e3), f"{cost}, but {best} for {oracle}"


def compare(result, best, congested=False):
    """Assert that a result has the status and cost of the independent model, if that has any."""
    assert result.status in ("optimal", "infeasible"), result.message
    if best.status == "unknown":
        return Outcome(result.status, False, congested, reason=best.reason)
    oracle = "the independent model"
    assert result.status == best.status, f"{result.status}, but {best.status} for {oracle}"
    if result.solved:
        assert_same_cost(result.cost, best.cost, oracle)
    return Outcome(result.status, True, congested)


def check(seed):
    """Assert that the oracles agree on one net, and say what was compared."""
    net, unique = random_net(seed)
    peer, best = as_pandapower_needs_it(net), independent.solve(net)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = dana.run_dispatch(net)
    outcome = compare(result, best)
    if peer is None or not rundcopp(peer):
        return outcome
    assert result.solved, result.message
    assert_same_cost(result.cost, peer.res_cost, "rundcopp")
    if unique:
        _forget_open_prices(result, net, peer)
        assert_same_results(net, peer)
    return replace(outcome, pandapower="cost and tables" if unique else "cost")


def tally(check, seeds):
    """Check each seed, and count the outcomes of each kind among those that were compared."""
    counts = Counter()
    for seed in seeds:
        try:
            outcome = check(seed)
        except AssertionError as error:
            error.add_note(f"The seed is {seed}.")
            raise
        if outcome.compared:
            counts.update(["compared", outcome.status])
            counts.update(congested=int(outcome.congested), pandapower=len(outcome.pandapower) > 0)
    return counts


def long_run(check, seeds):
    """Print the outcomes, and return the exit status: 1 if any disagrees or too few compare."""
    outcomes, compared = Counter(), 0
    for seed in seeds:
        try:
            outcome = check(seed)
        except AssertionError as error:
            print(f"seed {seed}: {error}", flush=True)
            outcomes["DISAGREE"] += 1
            continue
        if not outcome.compared:
            print(f"seed {seed}: {outcome}", flush=True)
        outcomes[str(outcome)] += 1
        compared += outcome.compared
    for words, count in outcomes.most_common():
        print(f"{count:5} {words}")
    print(
        f"{compared} of {len(seeds)} were compared with the independent model and agree, and "
        f"{outcomes['DISAGREE']} disagree. At least {LEAST_SHARE_COMPARED:.0%} must be compared."
    )
    return int(outcomes["DISAGREE"] > 0 or compared < max(LEAST_SHARE_COMPARED * len(seeds), 1))


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    sys.exit(long_run(check, range(*map(int, sys.argv[1:]))))
