"""Small models that several test files share."""

import pyomo.environ as pyo

# c2, c1, lower, upper
UNITS = {
    "coal": (0.004, 5.3, 200, 450),
    "oil": (0.006, 5.5, 150, 350),
    "gas": (0.009, 5.8, 100, 225),
}


def three_units(demand=975):
    """Coal is at its upper limit at the default demand."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=demand, mutable=True)
    m.p = pyo.Var(list(UNITS), bounds=lambda _, g: UNITS[g][2:])
    m.cost = pyo.Objective(
        expr=sum(a * m.p[g] ** 2 + b * m.p[g] for g, (a, b, *_) in UNITS.items())
    )
    m.balance = pyo.Constraint(expr=sum(m.p.values()) == m.demand)
    return m


def state(model):
    """All that a refusal must leave as it was."""
    variables = model.component_data_objects(pyo.Var)
    parts = model.component_data_objects((pyo.Constraint, pyo.Objective))
    return (
        [
            (v.name, v.value, str(v.lower), str(v.upper), v.fixed, v.stale, v.domain)
            for v in variables
        ],
        [(part.name, part.active, str(part.expr)) for part in parts],
        [component.name for component in model.component_objects()],
    )
