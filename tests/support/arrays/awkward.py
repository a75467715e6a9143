"""Seeded models that are ordinary to write and awkward to solve, and their optima by HiGHS."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

import pyomo_dana as dana
from tests.support.arrays import horizons

INF = np.inf


class Model(horizons.Builder):
    """Draws the habits that a whole model shares."""

    def __init__(self, seed):
        super().__init__()
        self.rng = rng = np.random.default_rng([seed, 13])
        self.hours = range(int(rng.choice([2, 6, 12, 24, 48])))
        self.none = rng.choice([INF, INF, 1e9])  # how "no limit" is written
        self.money = rng.choice([1, 1, 1e-4])
        self.penalty = rng.choice([1e3, 1e4, 1e6])
        self.depth = rng.choice([0, 0, 1e5, 1e7])  # below a store's working range
        self.curved = rng.random() < 0.25
        self.peak = rng.choice([5, 300, 2e4])
        self.agents = 0

    def agent(self):
        self.agents += 1
        return self.agents - 1

    def series(self, agent, lower, upper, c1=0.0, c2=0.0):
        each = np.broadcast_arrays(lower, upper, c1, c2, np.zeros(len(self.hours)))[:4]
        return [self.add(agent, 1, *map(float, column))[0] for column in zip(*each, strict=True)]

    def load(self, share=1.0):
        wave = 0.7 + 0.3 * np.sin(np.array(self.hours) / 3.8 + self.rng.uniform(0, 6))
        return share * self.peak * wave * (self.rng.random() > 0.03)

    def price(self):
        return self.money * self.rng.choice([10, 20, 20, self.rng.uniform(10, 90)])

    def plant(self, share, ramps=0.5):
        rng, most = self.rng, share * self.peak * self.rng.uniform(0.6, 1.6)
        c2 = self.price() / most * (self.curved and rng.random() < 0.6)
        p = self.series(self.agent(), 0, most, self.price(), c2)
        if rng.random() < ramps:
            step = most * rng.uniform(0.1, 0.5)
            self.local += [({p[t]: 1, p[t - 1]: -1}, -step, step) for t in self.hours[1:]]
        return p

    def shed(self):
        most = self.none if self.rng.random() < 0.85 else 0
        return self.series(self.agent(), 0, most, self.penalty)

    def store(self, supply):
        rng, agent, rate = self.rng, self.agent(), self.peak * self.rng.uniform(0.05, 0.4)
        limit, loss = rng.choice([rate, rate, self.none]), rng.choice([1, 0.93, 0.6])
        charge, draw = (self.series(agent, 0, limit) for _ in range(2))
        full = self.depth + 4 * rate
        level = self.series(agent, rng.choice([0, self.depth]), rng.choice([full, 2 * full]))
        first, cyclic = self.depth + rate * rng.choice([0, 2, 4]), rng.random() < 0.3
        for t in self.hours:
            row = {level[t]: 1, charge[t]: -loss, draw[t]: 1 / loss}
            before = {level[t - 1]: -1} if t or cyclic else {}
            self.local.append((row | before, *[0 if before else first] * 2))
            supply[t] |= {charge[t]: -1, draw[t]: 1}
        if not cyclic:
            self.local.append(({level[-1]: 1}, first, rng.choice([first, INF])))

    def supply(self, *sources):
        return [{source[t]: 1 for source in sources} for t in self.hours]

    def meet(self, supply, demand):
        self.balances += [(row, d, d) for row, d in zip(supply, demand, strict=True)]


def stores(m):
    supply = m.supply(*(m.plant(0.4) for _ in range(3)), m.shed())
    for _ in range(m.rng.integers(1, 4)):
        m.store(supply)
    m.meet(supply, m.load())


def cascade(m):
    supply, above = m.supply(m.plant(0.5), m.plant(0.5), m.shed()), None
    water = m.rng.choice([1, 3600, 1e4])  # cubic metres in a MWh
    for _ in range(m.rng.integers(1, 5)):
        dam, most = m.agent(), m.peak * m.rng.uniform(0.05, 0.3)
        power, spill = m.series(dam, 0, most), m.series(dam, 0, m.none)
        first = m.depth + 5 * most * water
        level = m.series(dam, m.rng.choice([0, m.depth]), first * m.rng.choice([1, 1.2, 2]))
        inflow = most * water * m.rng.choice([0, 0.3, 1.5])
        for t in m.hours:
            row = {level[t]: 1, power[t]: water, spill[t]: 1} | ({level[t - 1]: -1} if t else {})
            side = inflow + (0 if t else first)
            if above and t:
                m.balances.append(
                    (row | {above[0][t - 1]: -water, above[1][t - 1]: -1}, side, side)
                )
            else:
                m.local.append((row, side, side))
            supply[t][power[t]] = 1
        m.local.append(({level[-1]: 1}, first, INF))
        above = power, spill
    m.meet(supply, m.load())


def microgrid(m):
    meter, tariff = m.agent(), np.array([m.price() for _ in m.hours])
    buy = m.series(meter, 0, m.none, tariff)
    sell = m.series(meter, 0, m.rng.choice([m.peak, m.none]), -m.rng.choice([0, 0.5, 1]) * tariff)
    (peak,) = m.add(meter, 1, m.rng.choice([0, -INF]), m.none, 300 * m.money)
    m.local += [({bought: 1, peak: -1}, -INF, 0) for bought in buy]
    sun = m.series(m.agent(), 0, (m.load(3) - 1.5 * m.peak).clip(0))
    supply = [row | {sell[t]: -1} for t, row in enumerate(m.supply(buy, sun, m.plant(0.3)))]
    m.store(supply)
    m.meet(supply, m.load())


def scenarios(m):
    m.hours, count, demand = m.hours[:12], m.rng.integers(2, 9), m.load()[:12]
    plants = [m.plant(0.35) for _ in range(3)]
    for _ in range(count):
        wind = m.series(m.agent(), 0, m.load(0.4) * m.rng.random(len(m.hours)))
        supply = m.supply(*plants, wind, m.shed())
        for p in plants:
            agent, _, most, price, _ = m.columns[p[0]]
            up, down = (m.series(agent, 0, most / 5, k * price / count) for k in (1.2, -0.8))
            for t in m.hours:
                m.local.append(({p[t]: 1, up[t]: 1, down[t]: -1}, 0, most))
                supply[t] |= {up[t]: 1, down[t]: -1}
        m.meet(supply, demand)


def expansion(m):
    sources, rng = [], m.rng
    for kind in range(3):
        agent = m.agent()
        p = m.series(agent, 0, m.none, m.price() * kind * 8760 / len(m.hours))
        (size,) = m.add(agent, 1, 0, m.none, m.money * rng.uniform(3e4, 2e5))
        m.local += [({x: 1, size: -1 if kind else -rng.random()}, -INF, 0) for x in p]
        sources.append(p)
    agent, supply = m.agent(), m.supply(*sources)
    charge, draw, level = (m.series(agent, 0, m.none, c * m.money) for c in (0.05, 0.05, 0))
    (volume,) = m.add(agent, 1, m.depth, INF, m.money * rng.choice([0, 0, 1e3]))
    (power,) = m.add(agent, 1, 0, m.none, m.money * 2.5e4)
    m.local.append(({level[-1]: 1, volume: -0.4}, 0, rng.choice([0, INF])))
    for t in m.hours:
        m.local.append(({level[t]: 1, level[t - 1]: -1, charge[t]: -0.9, draw[t]: 1 / 0.9}, 0, 0))
        for x, size in ((level, volume), (charge, power), (draw, power)):
            m.local.append(({x[t]: 1, size: -1}, -INF, 0))
        supply[t] |= {charge[t]: -1, draw[t]: 1}
    demand = m.load()
    m.meet(supply, demand)
    m.balances.append((dict.fromkeys(sources[1] + sources[2], 1), -INF, 0.7 * demand.sum()))


def transport(m, angles=False):
    m.hours, rng, buses = m.hours[:6], m.rng, int(m.rng.integers(3, 25))
    supply = [m.supply(m.shed()) for _ in range(buses)]
    for bus in rng.choice(buses, 1 + buses // 3):
        for row, p in zip(supply[bus], m.plant(3.5 / buses), strict=True):
            row[p] = 1
    anchored, tariff = rng.random() < 0.7, m.money * rng.choice([0, 0.1])
    ends = [0.0 if anchored and not bus else m.none for bus in range(buses)]
    angle = [m.series(m.agent(), -end, end) for end in ends] if angles else []
    pairs = [(bus, rng.integers(bus)) for bus in range(1, buses)]
    for a, b in pairs + [rng.choice(buses, 2, replace=False) for _ in range(buses // 2)]:
        limit = rng.choice([m.none, *m.peak * rng.uniform(0.02, 0.5, 2)])
        susceptance = m.peak * 10 ** rng.uniform(0, 3)
        for one, other in [(a, b)] if angles or not tariff else [(a, b), (b, a)]:
            one_way = tariff and not angles
            flow = m.series(m.agent(), 0 if one_way else -limit, limit, tariff * bool(one_way))
            for t, f in enumerate(flow):
                supply[one][t][f], supply[other][t][f] = -1, 1
                if angles:
                    m.balances.append(
                        ({f: 1, angle[a][t]: -susceptance, angle[b][t]: susceptance}, 0, 0)
                    )
    if rng.random() < 0.4:
        m.store(supply[0])
    for rows in supply:
        m.meet(rows, m.load(rng.uniform(0, 2) / buses))


def angle_network(m):
    transport(m, angles=True)


KINDS = stores, cascade, microgrid, scenarios, expansion, transport, angle_network


def awkward(seed):
    model = Model(seed)
    KINDS[seed % len(KINDS)](model)
    return model.problem()


def partly_fixed(problem, x, seed):
    """The problem with some agents, or some variables, held at `x`. It has the same optimum."""
    rng = np.random.default_rng(seed)
    share = rng.choice([0.1, 0.5, 0.9])
    fixed = (rng.random(problem.size) < share)[problem.agent if seed % 2 else slice(None)]
    lower, upper = np.where(fixed, x, problem.lower), np.where(fixed, x, problem.upper)
    return replace(problem, lower=lower, upper=upper)


def optimum(problem, x):
    """The status and the cost, by the simplex method.

    A quadratic cost is replaced by chords that are shortest at `x`. If `x` is optimal, that keeps
    the optimum; if not, the chords show most of what is to be gained.
    """
    lower, upper = (
        np.where(abs(v) == 1e9, np.copysign(INF, v), v) for v in (problem.lower, problem.upper)
    )
    rows, costs = problem.rows, problem.costs
    curved, x = np.flatnonzero(costs.c2), np.where(np.isnan(x), lower, x)
    reach = np.append(0, 0.4 ** np.arange(12, -1, -1))
    knots = x[curved, None] + (upper - lower)[curved, None] * np.append(-reach[:0:-1], reach)
    knots = knots.clip(lower[curved, None], upper[curved, None])
    slopes = costs.c2[curved, None] * (knots[:, 1:] + knots[:, :-1]) + costs.c1[curved, None]
    matrix = sparse.hstack([rows.matrix, rows.matrix[:, curved.repeat(slopes.shape[1])]], "csr")
    upper[curved] = lower[curved]
    limits = np.append(lower, 0 * slopes), np.append(upper, np.diff(knots))
    equal = rows.lower == rows.upper
    above, below = (np.isfinite(side) & ~equal for side in (rows.lower, rows.upper))
    unit = abs(costs.c1[costs.c1 != 0]).min(initial=1)
    simplex = partial(
        linprog,
        np.append(costs.c1, slopes) / unit,
        sparse.vstack([matrix[below], -matrix[above]]),
        np.append(rows.upper[below], -rows.lower[above]),
        matrix[equal],
        rows.lower[equal],
        np.column_stack(limits),
    )
    result = simplex(options={"time_limit": 20})
    if result.status:  # its presolve misjudges free angles now and then
        result = simplex(options={"time_limit": 20, "presolve": False})
    if result.status == 3 and not (costs.c1 < 0).any():
        return "unknown", np.nan
    status = {0: "optimal", 2: "infeasible", 3: "unbounded"}.get(result.status, "unknown")
    return status, unit * (result.fun or 0) + costs.c2[curved] @ lower[curved] ** 2


def fault(expected, solution):
    status, cost = expected
    if solution.status == "inaccurate":
        return f"inaccurate: {solution.message}"
    if status == "unknown":
        return "the oracle failed"
    if solution.status != status:
        return f"WRONG: {solution.status} ({solution.message}), but the problem is {status}"
    if status == "optimal" and abs(solution.cost - cost) > 1e-6 * max(abs(cost), 1e-2):
        return f"WRONG: cost {solution.cost} for optimum {cost}"
    return None


def trial(seed, **options):
    """Solve a model, and again after fixing part of the answer. Return that, and any fault."""
    problem = awkward(seed)
    solution = dana.solve(problem, **options)
    expected = optimum(problem, solution.x)
    if (found := fault(expected, solution)) or solution.status != "optimal":
        return solution, found
    again = dana.solve(partly_fixed(problem, solution.x, seed), **options)
    return again, (found := fault(expected, again)) and f"after fixing, {found}"
