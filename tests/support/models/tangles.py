"""Small random models of no particular pattern."""

import random

import pyomo.environ as pyo


def tangle(seed, smooth_abs=False):
    """Whole numbers make limits meet, and most rows are short, as those that presolve takes."""
    rng, m = random.Random(seed), pyo.ConcreteModel()
    size, curved = rng.randint(2, 8), rng.random() < 0.4
    inside = [rng.randint(0, 3) for _ in range(size)]

    def around(value):
        return value - rng.choice([0, 1, 3]), value + rng.choice([0, 1, 3])

    m.x, m.y, m.rows = pyo.Var(range(size)), pyo.Var(range(size)), pyo.ConstraintList()
    cost = 1
    for j, x in m.x.items():
        x.bounds = [None if rng.random() < 0.3 else end for end in around(inside[j])]
        cost += rng.choice([0, 1, 2, 3, -1, -2]) * x + curved * rng.choice([0, 1]) * x**2
        if rng.random() < 0.15:
            knot = rng.randint(0, 3)
            cost += 2 * (m.y[j] if smooth_abs else abs(x - knot))
            if smooth_abs:
                m.rows.add(m.y[j] >= x - knot), m.rows.add(m.y[j] >= knot - x)
    for _ in range(rng.randint(1, size)):
        columns = rng.sample(range(size), min(rng.choice([1, 2, 2, 2, 3, 4]), size))
        a = {j: rng.choice([1, 1, -1, -1, 2, -3]) for j in columns}
        body = sum(a[j] * m.x[j] for j in columns)
        value = sum(a[j] * inside[j] for j in columns) + 4 * (rng.random() < 0.05)
        low, high = around(value)
        m.rows.add(rng.choice([body == value, body >= low, body <= high, (low, body, high)]))
    sense = rng.choice([pyo.minimize, pyo.maximize])
    m.cost = pyo.Objective(expr=int(sense) * cost, sense=sense)
    return m
