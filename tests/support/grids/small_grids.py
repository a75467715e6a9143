"""Small MATPOWER cases, and an oracle that shares no code with the package.

The oracle writes a full copy of the network for each outage, and solves with Clarabel.
"""

import cvxpy as cp
import networkx as nx
import numpy as np


def tables(load, gen_bus, c1, pmax, branches, c2=0.0):
    """A branch is (from, to, reactance, rating), and buses count from 1."""
    bus, gen = np.zeros((len(load), 13)), np.zeros((len(c1), 10))
    bus[:, 0], bus[:, 1], bus[:, 2], bus[:, 6] = np.arange(len(load)) + 1, 1, load, 1
    bus[0, 1] = 3
    gen[:, 0], gen[:, 7], gen[:, 8] = gen_bus, 1, pmax
    branch, cost = np.zeros((len(branches), 13)), np.zeros((len(c1), 7))
    branch[:, [0, 1, 3, 5]], branch[:, 10] = branches, 1
    cost[:, 0], cost[:, 3], cost[:, 4], cost[:, 5] = 2, 3, c2, c1
    return {"bus": bus, "gen": gen, "branch": branch, "gencost": cost}


def three_buses():
    """From Kirschen and Strbac, Fundamentals of Power System Economics."""
    branches = [(1, 2, 0.02, 126), (1, 3, 0.02, 250), (2, 3, 0.01, 130)]
    return tables([50, 60, 300], [1, 1, 2, 3], [7.5, 6, 14, 10], [140, 285, 90, 85], branches)


def five_buses():
    """The PJM system of Li and Bo (2010)."""
    branches = [(1, 2, 0.0281, 400), (1, 4, 0.0304, 0), (1, 5, 0.0064, 0), (2, 3, 0.0108, 0)]
    branches += [(3, 4, 0.0297, 0), (4, 5, 0.0297, 240)]
    costs, most = [14, 15, 30, 40, 10], [40, 170, 520, 200, 600]
    return tables([0, 300, 300, 400, 0], [1, 1, 3, 4, 5], costs, most, branches)


def two_buses(rating=0.0, reactance=0.1):
    """A unit at 10, and across one branch 100 MW of load and a unit at 50."""
    return tables([0, 100], [1, 2], [10, 50], 200, [(1, 2, reactance, rating)])


def random_grid(seed):
    """With taps, phase shifts, angle limits, emergency ratings and a branch of no reactance."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(4, 10))
    ends = [(rng.integers(k) + 1, k + 1) for k in range(1, size)]
    ends += [rng.choice(size, 2, replace=False) + 1 for _ in range(rng.integers(2, size + 1))]
    branches = [(a, b, rng.uniform(0.05, 0.3), rng.uniform(30, 120)) for a, b in ends]
    units, load = size // 2 + 1, rng.uniform(5, 50, size)
    costs = rng.uniform(10, 50, units), rng.uniform(0.01, 0.1, units)
    mpc = tables(load, rng.integers(size, size=units) + 1, costs[0], 200, branches, costs[1])
    branch = mpc["branch"]

    def some(low, high):
        return rng.uniform(low, high, len(branch)) * (rng.random(len(branch)) < 0.3)

    branch[:, 2] = branch[:, 3] / 10
    branch[:, 7], branch[:, 8], branch[:, 9] = some(100, 150), some(0.9, 1.1), some(-2, 2)
    branch[:, 12] = some(3, 8)
    branch[:, 11] = -branch[:, 12]
    branch[rng.integers(len(branch)), 3] *= rng.random() < 0.6
    return mpc


def write(mpc, folder):
    path = folder / "grid.m"
    lines = ["function mpc = grid", "mpc.baseMVA = 100;"]
    for name, table in mpc.items():
        rows = (" ".join(map(repr, row)) for row in np.asarray(table, float).tolist())
        lines.append(f"mpc.{name} = [{'; '.join(rows)}];")
    path.write_text("\n".join(lines))
    return path


def optimum(mpc, secure=False, shed_price=None, overload_price=None, losses=False):
    """The least cost and the bus prices; infinity and None if there is no dispatch.

    With losses it is the convex relaxation, which is exact where prices are positive.
    """
    bus, gen, branch, cost = (mpc[name] for name in ("bus", "gen", "branch", "gencost"))
    place = np.eye(len(bus))
    ends = place[branch[:, 0].astype(int) - 1] - place[branch[:, 1].astype(int) - 1]
    reactance = branch[:, 3] * np.where(branch[:, 8] == 0, 1, branch[:, 8]) / 100
    p = cp.Variable(len(gen), bounds=[gen[:, 9], gen[:, 8]])
    shed = cp.Variable(len(bus), bounds=[0, bus[:, 2] * bool(shed_price)])
    over = cp.Variable(len(branch), bounds=[0, None if overload_price else 0])
    fed = place[gen[:, 0].astype(int) - 1].T @ p + shed - bus[:, 2]

    def network(kept, rating):
        angle, flow = cp.Variable(len(bus)), cp.Variable(kept.sum())
        across = ends[kept] @ angle
        rows = [
            angle[0] == 0,
            across - np.radians(branch[kept, 9]) == cp.multiply(reactance[kept], flow),
        ]
        rows += [cp.abs(flow) <= np.where(rating > 0, rating, 1e4)[kept] + over[kept]]
        return flow, across, rows

    flow, across, rows = network(np.ones(len(branch), bool), branch[:, 5])
    lost = abs(ends.T) @ cp.multiply(branch[:, 2] / 200, flow**2)
    balance = ends.T @ flow + lost <= fed if losses else ends.T @ flow == fed
    limited = (branch[:, 11] != 0) | (branch[:, 12] != 0)
    rows += [across >= np.where(limited, np.radians(branch[:, 11]), -100)]
    rows += [across <= np.where(limited, np.radians(branch[:, 12]), 100)]
    for kept in ~np.eye(len(branch), dtype=bool) if secure else ():
        graph = nx.Graph(branch[kept, :2].tolist())
        if len(graph) == len(bus) and nx.is_connected(graph):
            after, _, own = network(kept, np.where(branch[:, 7] > 0, branch[:, 7], branch[:, 5]))
            rows += [*own, ends[kept].T @ after == ends.T @ flow]
    total = cost[:, 4] @ p**2 + cost[:, 5] @ p
    total += (shed_price or 0) * cp.sum(shed) + (overload_price or 0) * cp.sum(over)
    problem = cp.Problem(cp.Minimize(total), [balance, *rows])
    problem.solve(solver="CLARABEL", canon_backend="SCIPY")
    return problem.value, balance.dual_value if np.isfinite(problem.value) else None
