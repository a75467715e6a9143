"""Random one-balance problems, and their optima by bisection on the price."""

import networkx as nx
import numpy as np

GRAPHS = ("path", "ring", "star", "random", "complete")


def random_case(seed):
    """Keywords for `DispatchProblem.quadratic`, and a graph. Some are infeasible or unbounded."""
    rng = np.random.default_rng(seed)
    n = int(np.exp(rng.uniform(0, np.log(301))))
    decades = rng.choice([0.5, 2, 6])

    def spread(decades=decades):
        return 10 ** rng.uniform(-decades / 2, decades / 2, n)

    def some(*shares):
        return rng.random(n) < rng.choice(shares)

    c2 = np.where(some(0, 0, 0.3, 0.8, 1), 0, 0.02 * spread())
    c1 = 20 * spread() * np.where(some(0, 0, 0.2), -1, 1) * ~some(0, 0, 0.2)
    c1 = np.where(some(0, 0.5, 1), rng.choice(c1[:3], n), c1)
    width = 100 * spread(rng.choice([0.5, decades]))
    lower = width * rng.uniform(-1, 1, n) * some(0, 0.5, 1)
    upper = np.where(some(0, 0, 0.2), lower, lower + width)
    share = rng.choice([0, 1, 1e-6, 1 - 1e-6, -0.05, 1.05, *rng.random(14)])
    demand = (1 - share) * lower.sum() + share * upper.sum()
    if rng.random() < 0.1:  # at a kink of the supply curve
        demand = np.where(c1 <= rng.choice(c1), upper, lower).sum()
    upper = np.where(some(0, 0, 0, 0.1, 1), rng.choice([np.inf, np.inf, 1e9]), upper)
    lower = np.where(some(0, 0, 0, 0, 0.1, 1) & ((c2 > 0) | some(0, 0.3)), -np.inf, lower)
    power = rng.choice([0.01, 1, 1e3, 1e6])
    case = {
        "c2": c2 / power**2,
        "c1": c1 / power,
        "lower": lower * power,
        "upper": upper * power,
        "demand": demand * power,
    }
    graph = GRAPHS[seed % 5]
    if graph == "random" and n > 2 and seed % 2:
        graph = nx.random_labeled_tree(n, seed=seed)
        graph.add_edges_from(rng.integers(n, size=(n // 3, 2)).tolist())
    return case, graph


def optimum(c2, c1, lower, upper, demand):
    """Return the status and the least cost, as the greatest value of the dual function."""
    c2, c1, lower, upper = (np.asarray(v, dtype=np.longdouble) for v in (c2, c1, lower, upper))
    finite = np.concatenate([lower[np.isfinite(lower)], upper[np.isfinite(upper)]])
    slack = 1e-15 * abs(finite[abs(finite) < 1e9 * abs(demand) + 1e9]).sum()
    if not lower.sum() - slack <= demand <= upper.sum() + slack:
        return "infeasible", None
    linear = c2 == 0
    floor = c1[linear & np.isinf(lower)].max(initial=-np.inf)
    ceiling = c1[linear & np.isinf(upper)].min(initial=np.inf)
    if floor > ceiling:
        return "unbounded", None

    def response(price, tied):
        curved = (price - c1) / np.where(linear, 1, 2 * c2)
        flat = np.where(price > c1, np.inf, np.where(price < c1, -np.inf, tied))
        return np.clip(np.where(linear, flat, curved), lower, upper)

    def dual(price):
        x = response(price, 0)
        return price * demand + ((c2 * x + c1 - price) * x).sum()

    reach = abs(finite).sum() + abs(demand)
    widest = (abs(c1) + 2 * c2 * reach).max() + 1e-300
    low, high = max(-widest, floor), min(widest, ceiling)
    for _ in range(200):
        middle = (low + high) / 2
        low, high = (middle, high) if response(middle, 0).sum() < demand else (low, middle)
    nearest = np.clip(c1[np.argmin(abs(c1 - low))], floor, ceiling)
    return "optimal", float(max(dual(low), dual(high), dual(nearest)))


def fault(case, solution):
    """What is wrong with `solution`, or None."""
    status, cost = optimum(**case)
    if solution.status != status:
        return f"{solution.status} ({solution.message}), but the problem is {status}"
    if status != "optimal":
        return None
    x, demand = solution.x, case["demand"]
    terms = (case["c2"] * x + case["c1"]) * x
    if (x < case["lower"]).any() or (x > case["upper"]).any():
        return "WRONG: beyond a limit"
    if abs(x.sum() - demand) > 1e-8 * max(abs(demand), abs(x).sum(), 1e-3):
        return f"WRONG: supply {x.sum()} for demand {demand}"
    rounding = 1e-14 * abs(solution.price) * abs(x).sum()
    if abs(terms.sum() - cost) > 1e-7 * abs(terms).sum() + rounding + 1e-12:
        return f"WRONG: cost {terms.sum()} for optimum {cost}"
    return None
