"""Random mixes of reserves, interfaces, contingencies and profiles, beside an independent model.

    python -m tests.support.grids.secure_mixes 500

The model shares no code with dana. It has a full copy of the network for each contingency.
"""

import sys
import warnings
from collections import Counter
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog

import pyomo_dana as dana

STEP = 1e-3  # MW, for finite differences


def random_mix(seed):
    """Return the study as plain arrays. A MW is also the unit of 100 · x · flow = angle."""
    rng = np.random.default_rng(seed)
    n, g, periods = rng.integers(4, 9), rng.integers(3, 7), rng.choice([1, 1, 2, 4])
    ends = [(rng.integers(k), k) for k in range(1, n)]
    ends += [rng.choice(n, 2, replace=False) for _ in range(n)]
    m, most = len(ends), rng.uniform(60, 160, g)
    s = SimpleNamespace(ends=np.array(ends), x=rng.uniform(0.05, 0.3, m), periods=periods)
    s.rating, s.shift = rng.uniform(30, 130, m), rng.choice([0, 0, 0, 2], m) * 1.0
    s.bus, s.nameplate, s.least = rng.integers(n, size=g), most, rng.choice([0, 0, 5], g) * 1.0
    s.base_load, s.area = rng.uniform(5, 45, n), 1 + (np.arange(n) % 2)
    s.base_price = rng.uniform(5, 60, g)
    s.load = s.base_load * (
        rng.uniform(0.7, 1.1, (periods, 2))[:, s.area - 1] if periods > 1 else np.ones((1, n))
    )
    s.most, s.price = np.tile(most, (periods, 1)), np.tile(s.base_price, (periods, 1))
    if periods > 1:
        s.most[:, 0], s.price[:, 1] = rng.uniform(10, 80, periods), rng.uniform(0, 70, periods)
    s.ramp = rng.choice([np.inf, 12]) if periods > 1 else np.inf
    s.shed_price, s.overload_price = rng.choice([None, 500]), rng.choice([None, None, 150])

    s.reserve_kind = rng.choice(["none", "case", "share"])
    s.zones = np.array([np.ones(g), np.arange(g) < 2])[: 2 if s.reserve_kind == "case" else 1]
    s.offered, s.reserve_price = rng.uniform(5, 50, g), rng.uniform(0, 9, g)
    s.required = np.tile(rng.uniform(0, [70, 30]), (periods, 1))
    if s.reserve_kind != "case":
        s.required = s.load.sum(axis=1, keepdims=True) * (0.2 if s.reserve_kind == "share" else 0)
    s.signs = np.zeros((rng.integers(3), m))
    for row in s.signs:
        row[rng.choice(m, 3, replace=False)] = rng.choice([-1, 1], 3)
    s.limits = rng.uniform(2, 40, (len(s.signs), 2)) * [-1, 1]

    s.outage_kind = rng.choice(["none", "n-1", "groups"])
    s.outages = (
        []
        if s.outage_kind == "none"
        else [([k], []) for k in range(m)] + [([], [j]) for j in range(g)]
    )
    if s.outage_kind == "groups":
        sizes = (2, 0), (1, 1), (0, 2), (3, 1), (0, 1)
        s.outages = [
            (list(rng.choice(m, a, False)), list(rng.choice(g, b, False))) for a, b in sizes
        ]
    return s


def as_input(s):
    """Return the MATPOWER case and the keywords."""
    n, g, m = len(s.area), len(s.bus), len(s.x)
    bus, gen, branch = np.zeros((n, 13)), np.zeros((g, 10)), np.zeros((m, 11))
    bus[:, [0, 1, 2, 6]] = np.c_[
        np.arange(n) + 101, 1 + 2 * (np.arange(n) == 0), s.base_load, s.area
    ]
    gen[:, [0, 7, 8, 9]] = np.c_[s.bus + 101, np.ones(g), s.nameplate, s.least]
    branch[:, [0, 1, 3, 5, 7, 9, 10]] = np.c_[
        s.ends + 101, s.x, s.rating, 1.2 * s.rating, s.shift, np.ones(m)
    ]
    cost = np.c_[np.tile([2, 0, 0, 2], (g, 1)), s.base_price, np.zeros(g)]
    case = {"baseMVA": 100.0, "bus": bus, "gen": gen, "branch": branch, "gencost": cost}
    keywords = {"line_limits": True, "shed_price": s.shed_price, "overload_price": s.overload_price}
    if s.reserve_kind != "none":
        case["reserves"] = {
            "zones": s.zones,
            "req": s.required[0],
            "cost": s.reserve_price,
            "qty": s.offered,
        }
        keywords["reserves"] = "case" if s.reserve_kind == "case" else "20%"
    if len(s.signs):
        k, b = np.nonzero(s.signs)
        columns = {"interface": k, "branch": b + 1, "sign": s.signs[k, b]}
        keywords["interfaces"] = pd.DataFrame(
            columns | {"min_mw": s.limits[k, 0], "max_mw": s.limits[k, 1]}
        )
    if s.outages:
        names = [
            [*(f"branch {k + 1}" for k in a), *(f"gen {j + 1}" for j in b)] for a, b in s.outages
        ]
        keywords["contingencies"] = (
            "n-1" if s.outage_kind == "n-1" else dict(zip("ABCDE", names, strict=True))
        )
    if s.periods > 1:
        loads = pd.DataFrame({f"area {a}": s.load[:, s.area == a].sum(axis=1) for a in (1, 2)})
        keywords["profile"] = [
            loads,
            pd.DataFrame({"gen 1": s.most[:, 0], "gen 2 price": s.price[:, 1]}),
        ]
        keywords["ramp"] = None if np.isinf(s.ramp) else s.ramp
    return case, keywords


class Model:
    """A linear programme that is built row by row."""

    def __init__(self):
        self.cost, self.bounds, self.rows, self.sides = [], [], [], []

    def variables(self, cost, lower, upper):
        first = len(self.cost)
        for c, low, high in np.broadcast(cost, lower, upper):
            self.cost.append(c)
            self.bounds.append((low, high))
        return np.arange(first, len(self.cost))

    def row(self, terms, lower, upper):
        self.rows.append(list(terms))
        self.sides.append([lower, upper])
        return len(self.rows) - 1

    def optimum(self, rows=(), by=0.0):
        """The least cost once the sides of `rows` have moved; inf if there is none."""
        entries = [(v, r, c) for r, terms in enumerate(self.rows) for c, v in terms]
        value, row, column = zip(*entries, strict=True)
        matrix = sparse.csr_array((value, (row, column)), (len(self.rows), len(self.cost)))
        sides = np.array(self.sides, float)
        sides[list(rows)] += by
        equal, (low, high) = sides[:, 0] == sides[:, 1], sides.T
        above, below = np.isfinite(low) & ~equal, np.isfinite(high) & ~equal
        ranges = sparse.vstack([matrix[below], -matrix[above]]), np.append(high[below], -low[above])
        found = linprog(self.cost, *ranges, matrix[equal], low[equal], self.bounds)
        assert found.status in (0, 2), found.message
        return found.fun if found.status == 0 else np.inf


def _network(model, s, t, feeds, opened, rating, overload):
    """Add one copy of the network. Return its balances and flows."""
    n, free = len(s.area), np.full(len(s.area), np.inf)
    angle, flow = model.variables(0, -free, free), model.variables(0 * s.x, -np.inf, np.inf)
    terms = [list(own) for own in feeds]
    for k, (a, b) in enumerate(s.ends):
        if k not in opened:
            shift = 100 * np.radians(s.shift[k])
            model.row([(angle[a], 1), (angle[b], -1), (flow[k], -s.x[k])], shift, shift)
            terms[a].append((flow[k], -1))
            terms[b].append((flow[k], 1))
            for sign in (1, -1):
                model.row([(flow[k], sign), (overload[k], -1)], -np.inf, rating[k])
    return [model.row(terms[i], s.load[t, i], s.load[t, i]) for i in range(n)], flow


def independent(s):
    """Return the model, and by period the rows whose duals are the prices."""
    model, found, before = Model(), [], None
    for t in range(s.periods):
        p = model.variables(s.price[t], s.least, s.most[t])
        shed = model.variables(s.shed_price or 0, 0, s.load[t] * bool(s.shed_price))
        overload = model.variables(
            (s.overload_price or 0) + 0 * s.x, 0, np.inf if s.overload_price else 0
        )
        reserve = model.variables(s.reserve_price, 0, s.offered)
        for j in range(len(p)):
            model.row([(p[j], 1), (reserve[j], 1)], -np.inf, s.most[t, j])
            if before is not None:
                model.row([(p[j], 1), (before[j], -1)], -s.ramp, s.ramp)
        needs = zip(s.zones, s.required[t], strict=True)
        zones = [model.row(zip(reserve, zone, strict=True), need, np.inf) for zone, need in needs]

        def feeds(tripped, p=p, shed=shed, t=t):
            terms, weight = [[(own, 1)] for own in shed], s.most[t].copy()
            weight[tripped] = 0
            for j in set(range(len(p))) - set(tripped):
                terms[s.bus[j]] += [
                    (p[j], 1),
                    *((p[lost], weight[j] / weight.sum()) for lost in tripped),
                ]
            return terms

        balances, flow = _network(model, s, t, feeds([]), [], s.rating, overload)
        copies, limited = [balances], zip(s.signs, s.limits, strict=True)
        interfaces = [
            model.row(zip(flow, signs, strict=True), *limits) for signs, limits in limited
        ]
        for opened, tripped in s.outages:
            graph = nx.Graph([tuple(e) for k, e in enumerate(s.ends) if k not in opened])
            graph.add_nodes_from(range(len(s.area)))
            if nx.is_connected(graph):
                copies.append(
                    _network(model, s, t, feeds(tripped), opened, 1.2 * s.rating, overload)[0]
                )
        found.append((np.array(copies).T, zones, interfaces))
        before = p
    return model, found


def _prices(s, result, rows, rng):
    """Yield some rows, the direction in which to move their sides, and dana's price for that."""
    t, bus = rng.integers(s.periods), rng.integers(len(s.area))
    balances, zones, interfaces = rows[t]
    yield balances[bus], 1, result.bus_prices.to_numpy().reshape(s.periods, -1)[t, bus]
    if s.reserve_kind != "none":
        yield zones[-1:], 1, result.reserve_prices.to_numpy().reshape(s.periods, -1)[t, -1]
    if interfaces:
        widen, price = np.array([-1, 1]), result.interfaces.shadow_price.to_numpy()
        yield interfaces[:1], widen, -price.reshape(s.periods, -1)[t, 0]


def compare(seed):
    """Assert that both forms agree with the model. Return what was compared."""
    s = random_mix(seed)
    (case, keywords), (model, rows) = as_input(s), independent(s)
    best, seen, slopes = model.optimum(), Counter(), {}
    for formulation in ("ptdf", "angles"):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", dana.DispatchWarning)
            result = dana.run_dispatch(case, **keywords, formulation=formulation)
        assert result.status == ("optimal" if best < np.inf else "infeasible"), result.message
        seen[f"{result.status} in {result.formulation}"] += 1
        if not result.solved:
            continue
        assert abs(result.cost - best) <= 1e-6 * best, (formulation, result.cost, best)
        for k, (own, way, price) in enumerate(
            _prices(s, result, rows, np.random.default_rng(seed))
        ):
            if k not in slopes:
                slopes[k] = [(model.optimum(own, way * h) - best) / h for h in (STEP, -STEP)]
            up, down = slopes[k]
            assert down - 1e-2 <= price <= up + 1e-2, (formulation, k, price, down, up)
            seen["unique prices" if up - down < 1e-2 else "prices within their range"] += 1
    return seen


if __name__ == "__main__":
    total, faults = Counter(), 0
    for seed in range(int(sys.argv[1])):
        try:
            total += compare(seed)
        except AssertionError as error:
            faults += 1
            print(f"seed {seed}: {error}", flush=True)
    print(f"{dict(total)}; {faults} differ")
    sys.exit(bool(faults))
