"""Day-ahead models as a modeller writes them, with no hint of the split."""

import math

import networkx as nx
import numpy as np
import pyomo.environ as pyo

COSTS = {"quadratic": 1.0, "linear": 0.0, "mixed": 0.5}  # the share of units with a curved cost


def day(costs="quadratic", units=6, periods=24, seed=0, time_first=False):
    """Independent hours. `m.out(g, t)` is `p` in whichever order its indices are."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.G, m.T = pyo.RangeSet(0, units - 1), pyo.RangeSet(0, periods - 1)
    m.top, m.c1 = rng.uniform(80, 160, units).tolist(), np.sort(rng.uniform(10, 40, units)).tolist()
    c2 = rng.uniform(0.02, 0.1, units) * (np.arange(units) % 2 < 2 * COSTS[costs])
    swing = [0.5 - 0.25 * math.cos(2 * math.pi * t / min(periods, 24)) for t in m.T]
    m.need = (sum(m.top) * np.array(swing) * rng.uniform(0.97, 1.03, periods)).tolist()
    m.p = pyo.Var(*((m.T, m.G) if time_first else (m.G, m.T)), domain=pyo.NonNegativeReals)
    m.out = lambda g, t: m.p[(t, g) if time_first else (g, t)]
    m.limit = pyo.Constraint(m.G, m.T, rule=lambda m, g, t: m.out(g, t) <= m.top[g])
    m.cost = pyo.Objective(
        expr=sum(float(c2[g]) * m.out(g, t) ** 2 + m.c1[g] * m.out(g, t) for g in m.G for t in m.T)
    )
    m.meet = pyo.Constraint(m.T, rule=lambda m, t: sum(m.out(g, t) for g in m.G) == m.need[t])
    return m


def ramps(m):
    later, step = list(m.T)[1:], 2.4 / min(len(m.T), 24)
    m.up = pyo.Constraint(
        m.G, later, rule=lambda m, g, t: m.out(g, t) - m.out(g, t - 1) <= step * m.top[g]
    )
    m.down = pyo.Constraint(
        m.G, later, rule=lambda m, g, t: m.out(g, t - 1) - m.out(g, t) <= step * m.top[g]
    )
    return m


def battery(m):
    m.charge, m.discharge = (pyo.Var(m.T, bounds=(0, 40)) for _ in range(2))
    m.level = pyo.Var(m.T, bounds=(10, 150))

    @m.Constraint(m.T)
    def energy_balance(m, t):
        return m.level[t] == m.level[m.T.prevw(t)] + 0.95 * m.charge[t] - m.discharge[t] / 0.95

    for t in m.T:
        m.meet[t].set_value(m.meet[t].body + m.discharge[t] - m.charge[t] == m.need[t])
    return m


def hydro(m):
    share = 0.4 * len(m.T)
    m.water = pyo.Constraint(
        [0, 1], rule=lambda m, g: sum(m.out(g, t) for t in m.T) == share * m.top[g]
    )
    return m


def reserve(m):
    m.r = pyo.Var(m.G, m.T, bounds=lambda m, g, t: (0, 0.25 * m.top[g]))
    m.room = pyo.Constraint(m.G, m.T, rule=lambda m, g, t: m.out(g, t) + m.r[g, t] <= m.top[g])
    m.spare = pyo.Constraint(m.T, rule=lambda m, t: sum(m.r[g, t] for g in m.G) >= 0.2 * sum(m.top))
    m.cost.expr += sum(0.1 * m.c1[g] * m.r[g, t] for g in m.G for t in m.T)
    return m


def emissions(m):
    rate = np.linspace(1, 0.2, len(m.G)).tolist()
    emitted = sum(rate[g] * m.out(g, t) for g in m.G for t in m.T)
    m.cap = pyo.Constraint(expr=emitted <= 0.62 * sum(m.need))
    return m


def zones(m):
    m.del_component("meet")
    m.flow = pyo.Var(range(3), m.T, bounds=(-25, 25))  # from each zone to the next

    @m.Constraint(range(3), m.T)
    def meet(m, z, t):
        own = [g for g in m.G if 3 * g // len(m.G) == z]
        demand = m.need[t] * sum(m.top[g] for g in own) / sum(m.top)
        return sum(m.out(g, t) for g in own) + m.flow[(z - 1) % 3, t] - m.flow[z, t] == demand

    return m


def on_a_path(m):
    m.unit_graph = nx.path_graph(m.G)
    return m


KINDS = {kind.__name__: kind for kind in (ramps, battery, hydro, reserve, emissions, zones)}
