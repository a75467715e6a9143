"""Linear models whose rows are many, and each touch few variables: stores, rivers, networks."""

import numpy as np
import pyomo.environ as pyo

POSITIVE = pyo.NonNegativeReals


def demand(hours, peak):
    """A daily wave, with a ripple that does not repeat."""
    t = np.arange(hours)
    return (peak * (0.74 - 0.2 * np.cos(np.pi * (t - 2) / 12) + 0.05 * np.sin(1.7 * t))).tolist()


def lone_store(hours=336):
    """A battery that trades at given prices."""
    m, price = pyo.ConcreteModel(), [d - 40 for d in demand(hours, 115)]
    m.T = pyo.RangeSet(0, hours - 1)
    m.charge, m.draw = (pyo.Var(m.T, bounds=(0, 2.5)) for _ in range(2))
    m.level = pyo.Var(m.T, bounds=(0, 10))

    @m.Constraint(m.T)
    def carry(m, t):
        return m.level[t] == (m.level[t - 1] if t else 4) + 0.94 * m.charge[t] - m.draw[t] / 0.94

    m.cost = pyo.Objective(expr=sum(price[t] * (m.charge[t] - m.draw[t]) for t in m.T))
    return m


def units_and_store(hours=8760, units=5):
    m, need = pyo.ConcreteModel(), demand(hours, 195 * units)
    m.G, m.T = pyo.RangeSet(0, units - 1), pyo.RangeSet(0, hours - 1)
    m.p, m.shed = pyo.Var(m.G, m.T, bounds=(0, 180)), pyo.Var(m.T, domain=POSITIVE)
    m.charge, m.draw = (pyo.Var(m.T, bounds=(0, 90)) for _ in range(2))
    m.level = pyo.Var(m.T, bounds=(0, 360))

    @m.Constraint(m.T)
    def carry(m, t):
        return m.level[t] == m.level[(t - 1) % hours] + 0.92 * m.charge[t] - m.draw[t] / 0.92

    @m.Constraint(m.T)
    def meet(m, t):
        return sum(m.p[g, t] for g in m.G) + m.draw[t] - m.charge[t] + m.shed[t] == need[t]

    fuel = sum((18 + 17 * g) * m.p[g, t] for g in m.G for t in m.T)
    m.cost = pyo.Objective(expr=fuel + 9000 * sum(m.shed.values()))
    return m


def river(hours=168, dams=6, level=2500.0):
    """What a dam lets out reaches the next one an hour later. Three steam units do the rest."""
    m, need = pyo.ConcreteModel(), demand(hours, 900 + 40 * dams)
    m.D, m.T = pyo.RangeSet(0, dams - 1), pyo.RangeSet(0, hours - 1)
    m.level = pyo.Var(m.D, m.T, bounds=(level / 5, 2 * level))
    m.turbine, m.spill = pyo.Var(m.D, m.T, bounds=(0, 140)), pyo.Var(m.D, m.T, domain=POSITIVE)
    m.steam = pyo.Var(range(3), m.T, bounds=(0, 380))

    @m.Constraint(m.D, m.T)
    def water(m, d, t):
        inflow = 18 + (m.turbine[d - 1, t - 1] + m.spill[d - 1, t - 1] if d and t else 0)
        change = m.level[d, t] - (m.level[d, t - 1] if t else level)
        return change == inflow - m.turbine[d, t] - m.spill[d, t]

    @m.Constraint(m.T)
    def meet(m, t):
        return sum(m.turbine[d, t] for d in m.D) + sum(m.steam[g, t] for g in range(3)) == need[t]

    m.refill = pyo.Constraint(m.D, rule=lambda m, d: m.level[d, hours - 1] >= level)
    m.cost = pyo.Objective(expr=sum((22 + 24 * g) * p for (g, _), p in m.steam.items()))
    return m


def two_stages(scenarios=20, units=6, hours=12):
    """A schedule for the day ahead, and a correction for each course that the wind may take."""
    m, rng, need = pyo.ConcreteModel(), np.random.default_rng(0), demand(hours, 180 * units)
    m.G, m.S, m.T = (pyo.RangeSet(0, count - 1) for count in (units, scenarios, hours))
    m.p, m.shed = pyo.Var(m.G, m.T, bounds=(0, 190)), pyo.Var(m.S, m.T, domain=POSITIVE)
    m.up, m.down = (pyo.Var(m.G, m.S, m.T, bounds=(0, 35)) for _ in range(2))
    m.wind = pyo.Var(m.S, m.T, bounds=lambda *_: (0, rng.uniform(0, 60 * units)))

    def output(g, s, t):
        return m.p[g, t] + m.up[g, s, t] - m.down[g, s, t]

    @m.Constraint(m.S, m.T)
    def meet(m, s, t):
        return sum(output(g, s, t) for g in m.G) + m.wind[s, t] + m.shed[s, t] == need[t]

    m.room = pyo.Constraint(m.G, m.S, m.T, rule=lambda _, *index: (0, output(*index), 190))
    _add_ramps(m, m.G, 55)
    price = [21 + 8 * g for g in m.G]
    later = sum(price[k[0]] * (1.25 * m.up[k] - 0.75 * m.down[k]) for k in m.up)
    ahead = sum(price[g] * p for (g, _), p in m.p.items())
    m.cost = pyo.Objective(expr=ahead + (later + 9000 * sum(m.shed.values())) / scenarios)
    return m


def mesh(side=35, hours=1):
    """A DC optimal power flow in angles, on a square of buses with a plant at every sixth."""
    m, rng, shape = pyo.ConcreteModel(), np.random.default_rng(0), demand(hours, 1)
    buses = np.arange(side * side).reshape(side, side)
    starts, ends = np.append(buses[:, :-1], buses[:-1]), np.append(buses[:, 1:], buses[1:])
    lines = list(zip(starts.tolist(), ends.tolist(), strict=True))
    m.B, m.T = pyo.RangeSet(0, buses.size - 1), pyo.RangeSet(0, hours - 1)
    price = {bus: rng.uniform(12, 85) for bus in range(0, buses.size, 6)}
    susceptance = {line: rng.uniform(400, 2800) for line in lines}
    peak = rng.uniform(0, 38, buses.size).tolist()
    m.p, m.angle = pyo.Var(list(price), m.T, bounds=(0, 240)), pyo.Var(m.B, m.T)
    m.flow = pyo.Var(lines, m.T, bounds=(-75, 75))
    m.angle[0, :].fix(0)

    @m.Constraint(lines, m.T)
    def ohm(m, i, j, t):
        return m.flow[i, j, t] == susceptance[i, j] * (m.angle[i, t] - m.angle[j, t])

    inflow = {key: m.p[key] if key[0] in price else 0 for key in m.angle}
    for (i, j, t), flow in m.flow.items():
        inflow[i, t], inflow[j, t] = inflow[i, t] - flow, inflow[j, t] + flow
    m.meet = pyo.Constraint(m.B, m.T, rule=lambda _, b, t: inflow[b, t] == peak[b] * shape[t])
    _add_ramps(m, list(price), 22)
    m.cost = pyo.Objective(expr=sum(price[bus] * p for (bus, _), p in m.p.items()))
    return m


def expansion(hours=12, seed=0):
    """Sizes are chosen too. A store's volume costs nothing, so the optima have no end."""
    m, rng, need = pyo.ConcreteModel(), np.random.default_rng(seed), demand(hours, 2e4)
    m.T, kinds = pyo.RangeSet(0, hours - 1), ["sun", "gas"]
    m.p, m.size = pyo.Var(kinds, m.T, domain=POSITIVE), pyo.Var(kinds, bounds=(0, 8e4))
    m.charge, m.draw, m.level = (pyo.Var(m.T, domain=POSITIVE) for _ in range(3))
    m.volume, m.power = pyo.Var(bounds=(4e5, None)), pyo.Var(bounds=(800, None))
    m.rows = pyo.ConstraintList()
    for t in m.T:
        before = m.level[t - 1] if t else m.volume / 2
        m.rows.add(m.level[t] == before + 0.9 * m.charge[t] - m.draw[t] / 0.9)
        m.rows.add(sum(m.p[:, t]) + m.draw[t] - m.charge[t] == need[t])
        m.rows.add(m.level[t] <= m.volume)
        m.rows.add(m.charge[t] <= m.power), m.rows.add(m.draw[t] <= m.power)
        m.rows.add(m.p["sun", t] <= rng.uniform() * m.size["sun"])
        m.rows.add(m.p["gas", t] <= m.size["gas"])
    m.rows.add(m.level[hours - 1] >= m.volume / 2)
    m.rows.add(sum(m.p["gas", :]) <= 7e3 * hours)
    built = 3e4 * m.power + 1.1e5 * m.size["sun"] + 6e4 * m.size["gas"]
    used = 45 * sum(m.p["gas", :]) + 0.04 * sum(m.draw.values())
    m.cost = pyo.Objective(expr=built + 8760 / hours * used)
    return m


def _add_ramps(m, units, step):
    later = list(m.T)[1:]
    m.ramp = pyo.Constraint(
        units, later, rule=lambda m, g, t: (-step, m.p[g, t] - m.p[g, t - 1], step)
    )
