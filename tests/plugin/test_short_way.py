"""The common model skips presolve and the search for agents, and must lose nothing by it."""

import networkx as nx
import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_dana.plugin import recognize, slots, solve_model
from pyomo_dana.plugin.read.model import read
from pyomo_dana.plugin.split import agents


def fleet(seed):
    """One row over one `Var`, in the variations that come near the short way's conditions."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(2, 30))
    names = [f"g{k}" for k in range(size)] if rng.random() < 0.5 else list(range(size))
    m = pyo.ConcreteModel()
    m.p = pyo.Var(names, bounds=(0, 10))
    m.cost = pyo.Objective(expr=sum(rng.random() * (p**2 + p) for p in m.p.values()))
    if rng.random() < 0.3:
        m.p[names[0]].fix(5)
    order = names if rng.random() < 0.7 else names[::-1]
    demand = size * rng.choice([3, 3, 3, 10, 10 + 1e-11, 11])
    total = sum(m.p[name] for name in order[: None if rng.random() < 0.8 else -1])
    m.balance = pyo.Constraint(expr=total == demand if rng.random() < 0.8 else total >= demand)
    if rng.random() < 0.6:
        m.unit_graph = nx.path_graph(names[k] for k in rng.permutation(size))
    return m


def watch(monkeypatch, module, name):
    """The list that will hold what the function returns."""
    function, seen = getattr(module, name), []
    monkeypatch.setattr(module, name, lambda *given: seen.append(function(*given)) or seen[-1])
    return seen


def test_the_short_way_gives_the_same_run_as_the_long_one(monkeypatch):
    taken = [watch(monkeypatch, recognize, "is_bare"), watch(monkeypatch, agents, "_one_each")]
    short = [solve_model(fleet(seed)) for seed in range(120)]
    assert all(20 < sum(map(bool, seen)) < 100 for seen in taken)

    monkeypatch.setattr(recognize, "is_bare", lambda form: False)
    monkeypatch.setattr(agents, "_one_each", lambda *arguments: None)
    for seed, ours in enumerate(short):
        long = solve_model(fleet(seed))
        assert (ours.status, ours.rounds, ours.numbers) == (long.status, long.rounds, long.numbers)
        assert ours.x == pytest.approx(long.x, abs=0, nan_ok=True)


@pytest.mark.parametrize("sift", [slots.sift, slots._sift_nothing], ids=["probed", "public"])
def test_a_long_sum_reads_as_its_expression_evaluates(monkeypatch, sift):
    monkeypatch.setattr(slots, "sift", sift)
    m, rng = pyo.ConcreteModel(), np.random.default_rng(0)
    m.p, m.c = pyo.Var(range(40), bounds=(0, 9)), pyo.Param(initialize=2.5, mutable=True)
    shapes = [
        lambda p: p + 1.5 * p + 0.5 * p**2,
        lambda p: m.c * p + m.c * p**2 + 3 * p**2,
        lambda p: 2.0 * p**3 + 2.0 * p**2.0 + 7,
        lambda p: 2.0 * (p + 1) ** 2 + 4.0 * p * p + 2.0 * p**m.c,
    ]
    m.cost = pyo.Objective(expr=sum(shapes[g % 4](p) for g, p in m.p.items()))
    m.balance = pyo.Constraint(expr=sum(m.p.values()) == 100)
    for m.c in (2.5, 3.0):
        reading, x = read(m), rng.uniform(1, 9, 40)
        m.p.set_values({v.index(): value for v, value in zip(reading.variables, x, strict=True)})
        form = reading.form
        cost = form.cost @ x + form.constant + form.terms.values(x).sum()
        assert cost == pytest.approx(pyo.value(m.cost), rel=1e-12)


def test_a_pyomo_whose_nodes_have_other_slots_is_not_sifted(monkeypatch):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0])
    monkeypatch.setattr(slots, "_sift_slots", lambda terms: terms[0].no_such_slot)
    assert slots._sifter(m.x[0]) is slots._sift_nothing
