"""Agents, coupling rows and graphs are found as a modeller means them."""

import networkx as nx
import pyomo.environ as pyo
import pytest

import pyomo_dana as dana
from pyomo_dana.options import Options
from pyomo_dana.plugin import solve_model
from pyomo_dana.plugin.read.model import read
from pyomo_dana.plugin.recognize import recognize
from tests.support.models import long_models as long
from tests.support.models.horizons import KINDS, day, on_a_path
from tests.support.models.oracle import assert_agrees
from tests.support.models.small import three_units

COUPLING = {"reserve": {"spare"}, "emissions": {"cap"}}
MORE_AGENTS = {"battery": 1, "zones": 3}


def split(model, **options):
    """The number of agents, and the names of the components that couple them."""
    problem = recognize(model, read(model), Options.of(options)).problem
    rows = problem.balances
    return problem.agents, {rows.name(row).split("[")[0] for row in range(len(rows))}


@pytest.mark.parametrize("time_first", [False, True])
@pytest.mark.parametrize(("units", "periods"), [(2, 24), (6, 24), (12, 3)])
@pytest.mark.parametrize("kind", KINDS)
def test_units_become_agents(kind, units, periods, time_first):
    units = max(units, 6) if kind == "zones" else units
    model = KINDS[kind](day(units=units, periods=periods, time_first=time_first))
    if kind == "ramps":
        model.top = [top / 5 for top in model.top]
        model.del_component("up"), model.del_component("down"), KINDS[kind](model)
    coupling = {"meet"} | COUPLING.get(kind, set())
    assert split(model) == (units + MORE_AGENTS.get(kind, 0), coupling)
    assert split(on_a_path(model)) == (units, coupling)


def test_scalar_variables_in_one_list_of_constraints():
    m = pyo.ConcreteModel()
    m.rows, p = (
        pyo.ConstraintList(),
        {(g, t): pyo.Var(bounds=(0, 90)) for g in "ab" for t in range(3)},
    )
    for (g, t), variable in p.items():
        m.add_component(f"{g}{t}", variable)
        if t:
            m.rows.add((-20, variable - p[g, t - 1], 20))
    for t, demand in enumerate([60, 95, 130]):
        m.rows.add(p["a", t] + p["b", t] == demand)
    m.cost = pyo.Objective(expr=sum((1 + 3 * (g == "a")) * v**2 for (g, _), v in p.items()))
    assert_agrees(m)
    problem = solve_model(m).problem
    assert (problem.agents, len(problem.balances), len(problem.local)) == (2, 3, 4)


def test_a_budget_couples_where_there_is_no_demand():
    model = KINDS["emissions"](KINDS["ramps"](day(periods=12)))
    model.meet.deactivate()
    model.cost.expr -= 60 * sum(model.p.values())
    assert split(model) == (6, {"cap"})
    assert_agrees(model, unique=False)


def test_a_second_solve_splits_anew_where_the_structure_changed():
    model = KINDS["reserve"](day(periods=2))
    for _ in range(2):
        assert split(model) == (6, {"meet", "spare"})
    for t in model.T:
        model.p[5, t].fix(0), model.r[5, t].fix(0)
    assert split(model)[0] == 5
    assert split(on_a_path(model))[0] == 6


def test_named_coupling_rows():
    model = KINDS["hydro"](day(periods=4))
    for coupling in ([model.meet, model.water], ["meet", "water"], "meet, water"):
        assert split(model, coupling=coupling)[1] == {"meet", "water"}
    assert split(model, coupling=model.meet) == (6, {"meet"})
    assert_agrees(model, unique=False, coupling=["meet", "water[0]"])
    for stranger in ("met", model.p, day().meet):
        with pytest.raises(dana.InputError, match="no constraint of this model"):
            solve_model(model, coupling=[stranger])


def test_no_coupling_rows_means_none():
    ramped = KINDS["ramps"](day(periods=4))
    for model in (three_units(), ramped, long.lone_store(12)):
        for nothing in ([], (), ""):
            assert split(model, coupling=nothing) == (1, set())
        assert_agrees(model, unique=False, coupling=[])
    assert split(day(periods=4), coupling=[]) == (4, set())
    assert split(on_a_path(ramped), coupling=[])[1] == set()


def test_a_lone_store_is_one_agent():
    m = long.lone_store(48)
    assert split(m) == (1, set())
    m.wear = pyo.Constraint(expr=sum(m.draw.values()) <= 30)
    m.inverter = pyo.Constraint(m.T, rule=lambda m, t: m.charge[t] + m.draw[t] <= 3)
    assert split(m) == (1, set())


def test_a_store_that_is_written_into_the_balance_joins_no_units():
    m = day(periods=6)
    m.level = pyo.Var(m.T, bounds=(0, 50))
    for t in m.T:
        m.meet[t].set_value(m.meet[t].body + m.level[m.T.prevw(t)] - m.level[t] == m.need[t])
    assert split(m)[0] >= 7 and split(m)[1] == {"meet"}


@pytest.mark.parametrize(
    ("model", "agents", "coupling"),
    [
        (lambda: long.units_and_store(48), 5 + 2, {"meet"}),  # and the store, and shed load
        (lambda: long.river(24, dams=1), 3 + 1, {"meet"}),
        (lambda: long.river(24), 3 + 1, {"meet"}),
        (lambda: long.two_stages(4), 6 + 2 * 4, {"meet"}),  # and each scenario's wind and shed
        (lambda: long.mesh(4, 3), 15 + 3, {"meet", "ohm"}),  # buses that lines leave, and plants
    ],
)
def test_long_models(model, agents, coupling):
    assert split(model()) == (agents, coupling)


def test_nodes_by_index_or_by_name():
    by_index = nx.path_graph(["oil", "coal", "gas"])
    by_name = nx.relabel_nodes(by_index, "p[{}]".format)
    solutions = [solve_model(three_units(), graph=g) for g in (by_index, by_name, by_name.edges)]
    assert len({(s.status, s.rounds, s.messages) for s in solutions}) == 1
    assert solutions[0].messages == 4 * solutions[0].rounds
    assert split(day(units=3), graph=nx.path_graph(["p[0]", "p[1]", "p[2]"]))[0] == 3


@pytest.mark.parametrize("order", [["coal", "oil", "gas"], ["coal", "gas", "oil"]])
def test_a_fixed_unit_still_relays(order):
    m = three_units(900)
    m.unit_graph = nx.Graph()
    m.unit_graph.add_nodes_from(order)
    m.unit_graph.add_edges_from([("coal", "oil"), ("oil", "gas")])
    m.p["oil"].fix(300)
    results = assert_agrees(m.clone())
    assert results.solver.messages == 4 * results.solver.rounds
    assert "1 that only relay" in dana.explain(m)


def test_shed_load_needs_no_node():
    m = three_units(1100)
    m.shed = pyo.Var(domain=pyo.NonNegativeReals)
    m.balance.set_value(m.balance.body + m.shed == m.demand)
    m.cost.expr += 1000 * m.shed
    assert_agrees(m, graph=[("coal", "oil"), ("oil", "gas")])


@pytest.mark.parametrize(
    ("links", "words"),
    [
        ([("coal", "oil")], r"lacks p\[gas\]"),
        ([("coal", "oil"), ("oil", "gas"), ("gas", "wind")], "not units: 'wind'"),
        ([(0, 1), (1, 2)], "not units: 0, 1, 2"),
        ([("coal", "oil"), ("gas", "gas")], "disconnected"),
    ],
)
def test_bad_graphs(links, words):
    with pytest.raises(dana.InputError, match=words):
        solve_model(three_units(), graph=links)


def test_a_design_names_its_nodes_as_a_graph_does():
    graph = nx.path_graph(["oil", "gas", "coal"])
    design = dana.design_weights(graph, 1, 1, weights="metropolis")
    expected = solve_model(three_units(), graph=graph, weights="metropolis").rounds
    for options in ({}, {"graph": graph}):
        assert solve_model(three_units(), weights=design, **options).rounds == expected
    with pytest.raises(dana.InputError, match="links that the graph lacks"):
        solve_model(three_units(), weights=design, graph=nx.path_graph(["oil", "coal", "gas"]))


def test_explain_shows_the_split():
    said = dana.explain(on_a_path(KINDS["reserve"](day("mixed", periods=4))))
    facts = dict(map(str.strip, line.split(":", 1)) for line in said.splitlines()[1:])
    assert facts["agents"].startswith("6 (") and facts["independent parts"] == "4"
    assert (facts["coupling rows"], facts["local rows"]) == ("8 (meet, spare)", "24 (room)")
    assert facts["costs"] == "36 linear, 12 quadratic"
    assert facts["graph"] == "the model's own, with 6 nodes and 5 links"
