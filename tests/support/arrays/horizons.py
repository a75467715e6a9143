"""Random problems over a horizon, on arrays, and their optima by Clarabel."""

from dataclasses import replace

import clarabel
import numpy as np
from scipy import sparse

from pyomo_dana.problem.costs import Costs
from pyomo_dana.problem.dispatch import DispatchProblem, Rows

FEATURES = ("ramps", "battery", "hydro", "reserve", "cap", "zones", "curve", "shed", "redundant")


class Builder:
    def __init__(self):
        self.columns, self.balances, self.local = [], [], []

    def add(self, agent, count, lower, upper, c1=0.0, c2=0.0):
        self.columns += [(agent, lower, upper, c1, c2)] * count
        return list(range(len(self.columns) - count, len(self.columns)))

    def problem(self, power=1.0):
        agent, lower, upper, c1, c2 = map(np.array, zip(*self.columns, strict=True))

        def rows(listed):
            matrix = sparse.lil_array((len(listed), len(agent)))
            for i, (terms, _, _) in enumerate(listed):
                matrix[i, list(terms)] = list(terms.values())
            sides = (power * np.array([row[k] for row in listed], dtype=float) for k in (1, 2))
            return Rows(matrix.tocsr(), *sides)

        costs = Costs(c2 / power**2, c1 / power)
        local = rows(self.local) if self.local else None
        return DispatchProblem(
            costs, lower * power, upper * power, rows(self.balances), local, agent
        )


def random_horizon(seed, features=None, linear=None, units=None, periods=None, load=None):
    """Return the problem in MW, and the same in another unit of power. Some are infeasible."""
    rng, b, inf = np.random.default_rng(seed), Builder(), np.inf
    has = set(features or [f for f in FEATURES if rng.random() < 0.4] or ["ramps"])
    linear = rng.choice([0, 0.5, 1]) if linear is None else linear
    n, periods = units or int(rng.integers(3, 25)), periods or int(rng.choice([2, 4, 12, 24]))
    zones, times = 3 if "zones" in has else 1, range(periods)
    most = rng.uniform(20, 400, n)
    prices = rng.choice(rng.uniform(5, 60, rng.choice([3, 100])), n)
    shape = 0.8 + 0.2 * np.sin(np.arange(periods) * np.pi / 12 + rng.uniform(0, 6))
    demand = shape * (load or rng.uniform(0.3, 1.1))
    supply = [[{} for _ in times] for _ in range(zones)]
    spare, fumes = [{} for _ in times], {}
    agility = rng.uniform(0.04, 0.15)
    for i in range(n):
        c2 = 0.0 if rng.random() < linear else rng.uniform(1, 20) / most[i]
        p = b.add(i, periods, most[i] * rng.choice([0, 0.2]), most[i], prices[i], c2)
        fumes |= dict.fromkeys(p, rng.uniform(0.1, 1))
        step = most[i] * rng.uniform(0.1, 1) * agility
        for t in times:
            supply[i % zones][t][p[t]] = 1
            if "ramps" in has and t:
                b.local.append(({p[t]: 1, p[t - 1]: -1}, -step, step))
            if "reserve" in has:
                (r,) = b.add(i, 1, 0, 0.2 * most[i], rng.choice([0, 2]))
                b.local.append(({p[t]: 1, r: 1}, -inf, most[i]))
                spare[t][r] = 1
            if "curve" in has and i < 3:
                (y,) = b.add(i, 1, -inf, inf, 1)
                b.local += [({y: 1, p[t]: -10 * k}, -2 * k * k * most[i], inf) for k in range(3)]
        if "hydro" in has and i < 2:
            water = periods * most[i] * rng.uniform(0.3, 0.7)
            b.local.append((dict.fromkeys(p, 1), rng.choice([-inf, water]), water))
    agents = iter(range(n, n + 9))
    if "battery" in has:
        store, rate = next(agents), most.mean() / 2
        charge, give = b.add(store, periods, 0, rate), b.add(store, periods, 0, rate)
        level = b.add(store, periods, 0, 3 * rate)
        for t in times:
            supply[0][t] |= {charge[t]: -1, give[t]: 1}
            b.local.append(({level[t]: 1, level[t - 1]: -1, charge[t]: -0.95, give[t]: 1.05}, 0, 0))
    for z in range(zones):
        if zones > 1:
            limit = most.mean() * rng.uniform(0.05, 0.5)
            for t, tie in enumerate(b.add(next(agents), periods, -limit, limit)):
                supply[z][t][tie], supply[z - 1][t][tie] = 1, -1
        if "shed" in has:
            for t, shed in enumerate(b.add(next(agents), periods, 0, inf, 5000)):
                supply[z][t][shed] = 1
    for z in range(zones):
        need = demand * most[z::zones].sum()
        b.balances += [(supply[z][t], need[t], need[t]) for t in times]
    if "redundant" in has:
        first, second = b.balances[:2]
        b.balances += [first, (first[0] | second[0], first[1] + second[1], first[2] + second[2])]
    if "reserve" in has:
        b.balances += [(row, 0.08 * most.sum(), inf) for row in spare]
    if "cap" in has:
        b.balances.append((fumes, -inf, demand.sum() * most.sum() * rng.uniform(0.45, 0.7)))
    return b.problem(), b.problem(rng.choice([0.01, 1, 1, 1e3]))


def random_programme(seed):
    """Small integers make degenerate, redundant, infeasible and unbounded problems common."""
    rng, b, inf = np.random.default_rng(seed), Builder(), np.inf
    limits = [(0, 4), (0, 4), (0, inf), (-2, 3), (-inf, inf), (-inf, 5), (1, 1)]
    curved, owned = rng.choice([0, 0.3, 1]), []
    for agent in range(rng.integers(1, 6)):
        owned.append([])
        for _ in range(rng.integers(1, 5)):
            low, high = limits[rng.integers(len(limits))]
            c1 = rng.integers(-2, 6)
            owned[-1] += b.add(agent, 1, low, high, float(c1), float(rng.random() < curved))
    inside = np.array([np.clip(rng.integers(-1, 5), *column[1:3]) for column in b.columns])

    def row(among):
        chosen = rng.choice(among, rng.integers(1, len(among) + 1), replace=False)
        terms = {int(j): rng.choice([1, 1, 1, -1, 2]) for j in chosen}
        at = sum(a * inside[j] for j, a in terms.items()) + 9 * (rng.random() < 0.05)
        return terms, *[(at, at), (at, inf), (-inf, at + 1), (at - 1, at + 2)][rng.integers(4)]

    b.balances += [row(range(len(inside))) for _ in range(rng.integers(1, 5))]
    b.local += [row(own) for own in owned for _ in range(rng.integers(3))]
    return b.problem(), b.problem(rng.choice([0.01, 1, 1e3]))


def in_mixed_units(problem, seed):
    """The same problem, with each variable and each row in a unit of its own."""
    rng = np.random.default_rng(seed)
    unit = rng.choice([1, 1, 0.01, 1e3, 1e6], problem.size)

    def rescaled(rows):
        factor = rng.choice([1, 1e-3, 1e3], len(rows))
        matrix = sparse.diags_array(factor) @ rows.matrix @ sparse.diags_array(1 / unit)
        return Rows(matrix.tocsr(), factor * rows.lower, factor * rows.upper)

    return DispatchProblem(
        Costs(problem.costs.c2 / unit**2, problem.costs.c1 / unit),
        problem.lower * unit,
        problem.upper * unit,
        rescaled(problem.balances),
        problem.local and rescaled(problem.local),
        problem.agent,
    )


def optimum(problem):
    """Return the status, the cost and the prices."""
    rows, size = problem.rows, problem.size
    matrix = sparse.vstack([rows.matrix, sparse.eye_array(size)], format="csr")
    lower, upper = np.append(rows.lower, problem.lower), np.append(rows.upper, problem.upper)
    equal = lower == upper
    above, below = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_rel = settings.tol_feas = 1e-10
    result = clarabel.DefaultSolver(
        sparse.diags_array(2 * problem.costs.c2, format="csc"),
        problem.costs.c1,
        sparse.vstack([matrix[equal], matrix[below], -matrix[above]], format="csc"),
        np.concatenate([upper[equal], upper[below], -lower[above]]),
        [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(above.sum() + below.sum())],
        settings,
    ).solve()
    duals, z = (
        np.zeros(len(lower)),
        np.split(np.array(result.z), np.cumsum([equal.sum(), below.sum()])),
    )
    duals[equal] -= z[0]
    duals[below] -= z[1]
    duals[above] += z[2]
    names = {"Solved": "optimal", "PrimalInfeasible": "infeasible", "DualInfeasible": "unbounded"}
    status = str(result.status).removeprefix("Almost")
    if status == "DualInfeasible":  # which leaves open whether there is a feasible point
        free = replace(problem, costs=Costs(np.zeros(size), np.zeros(size)))
        status = status if optimum(free)[0] == "optimal" else "PrimalInfeasible"
    return names.get(status, status), result.obj_val, duals[: len(problem.balances)]


def fault(problem, solution):
    """What is wrong with `solution`, of `problem` in any unit of power, or None."""
    status, cost, _ = optimum(problem)
    if solution.status != status:
        return f"{solution.status} ({solution.message}), but the problem is {status}"
    if status == "optimal" and abs(solution.cost - cost) > 1e-6 * max(abs(cost), 1):
        return f"WRONG: cost {solution.cost} for optimum {cost}"
    return None
