"""The paper's methods and the baselines as solvers: answers, counts, and refusals."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse

import pyomo_dana as dana
from cases.paper.hundred_nodes import sine_problem
from pyomo_dana.comm.local import LocalNetwork
from pyomo_dana.methods.assumptions import agent_curvature
from pyomo_dana.problem.costs import Costs
from pyomo_dana.problem.dispatch import Rows
from pyomo_dana.problem.terms import Terms
from tests.support.arrays.one_balance import optimum

RELAXED, PAPER = ("dana-d", "dgd"), ("dana-d", "dgd", "dana-c", "dana-robust")
METHODS = (*PAPER, "admm")
quadratic = dana.DispatchProblem.quadratic


def draw(seed, method):
    rng = np.random.default_rng(seed)
    n, power, money = 1 + 2 * seed, 10.0 ** rng.integers(-3, 4), 10.0 ** rng.integers(-3, 4)
    linear = rng.random(n) < (0.5 if method == "admm" else 0)
    room = np.inf if method in RELAXED else 1
    return {
        "c2": rng.uniform(0.5, 2, n) * ~linear * money / power**2,
        "c1": rng.uniform(-3, 3, n) * money / power,
        "lower": (2 - room * rng.uniform(0.1, 1, n)) * power,
        "upper": (2 + room * rng.uniform(0.1, 1, n)) * power,
        "demand": 2 * n * power,
    }


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("seed", "graph"), list(enumerate(["ring", "path", "star", "complete", "random"]))
)
def test_it_stops_by_itself_at_the_optimum_on_any_scale(method, seed, graph):
    case = draw(seed, method)
    solution = dana.solve(quadratic(**case), graph, method=method, max_iter=5000)
    assert solution.status == "optimal" and solution.iterations < 5000
    assert solution.cost == pytest.approx(optimum(**case)[1], rel=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_it_stops_where_the_optimum_is_zero(method):
    problem = quadratic(c2=[1, 2, 3], lower=-5, upper=5, demand=0)
    solution = dana.solve(problem, "path", method=method, start=[1, 2, -3], max_iter=3000)
    assert solution.status == "optimal" and solution.iterations < 3000


@pytest.mark.parametrize("method", METHODS)
def test_smooth_costs(method):
    problem = sine_problem(7, seed=1)
    solution = dana.solve(problem, "random", method=method)
    assert solution.status == "optimal" and solution.x.sum() == pytest.approx(14)
    assert problem.costs.slope(solution.x) == pytest.approx(solution.price, rel=1e-7)


def islands(signs):
    """Units 0, 2, 4 share one balance, units 1, 3 another, and unit 5 is alone."""
    matrix = sparse.csr_array((signs, ([0, 1, 0, 1, 0, 2], range(6))))
    demand, far = np.array([6.0, 1, 2]), np.full(6, 50.0)
    costs = Costs(np.array([1, 2, 0.5, 1, 2, 3]), np.arange(6.0))
    return dana.DispatchProblem(costs, -far, far, Rows(matrix, demand, demand))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("graph", ["complete", [(0, 2), (2, 4), (1, 3), (5, 5)]])
def test_islands_and_loads(method, graph):
    problem = islands([1.0, 1, -1, 1, 1, -1])
    solution, matrix = dana.solve(problem, graph, method=method), problem.balances.matrix
    assert solution.status == "optimal" and matrix @ solution.x == pytest.approx([6, 1, 2])
    assert problem.costs.slope(solution.x) == pytest.approx(solution.prices @ matrix, abs=1e-3)


def test_only_admm_relays_and_takes_any_coefficient():
    line = [(k, k + 1) for k in range(5)]
    weighted = islands([0.9, 2, -1, 1, 1, 3])
    assert dana.solve(weighted, line, method="admm").status == "optimal"
    with pytest.raises(dana.InputError, match=r"unit 0 has the coefficient 0\.9"):
        dana.solve(weighted, method="dana-c")
    with pytest.raises(dana.InputError, match="relay"):
        dana.solve(islands(np.ones(6)), line, method="dana-c")


def model(rows="plain"):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), bounds=(-50, 50))
    m.cost = pyo.Objective(expr=sum(3**k * m.x[k] ** 2 for k in m.x))
    total = sum(m.x.values())
    m.balance = pyo.Constraint(expr=total >= 40 if rows == "inequality" else total == 40)
    if rows == "several":
        m.other = pyo.Constraint(expr=m.x[0] + 2 * m.x[1] - m.x[2] == 3)
    return m


@pytest.mark.parametrize("method", METHODS)
def test_a_pyomo_model_with_a_fixed_unit(method):
    m = model()
    m.x[3].fix(1)
    results = pyo.SolverFactory("dana").solve(m, options={"method": method, "graph": "ring"})
    assert pyo.check_optimal_termination(results) and results.solver.method == method
    assert [x.value for x in m.x.values()] == pytest.approx([27, 9, 3, 1], rel=1e-3)


@pytest.mark.parametrize("method", PAPER)
def test_a_graph_that_lists_its_nodes_in_another_order(method):
    options = {"method": method, "graph": [(3, 0), (0, 1), (1, 2), (2, 3), (0, 2)]}
    assert pyo.check_optimal_termination(pyo.SolverFactory("dana").solve(model(), options=options))


def test_curvature_goes_by_node():
    ends = np.zeros(3), np.ones(3)
    costs, agent = Costs(np.array([1.0, 2, 3]), ends[0]), np.array([2, 0, 1])
    problem = dana.DispatchProblem(costs, *ends, Rows.total(3, 1), agent=agent)
    assert agent_curvature(problem)[0].tolist() == [4, 6, 2]


def test_admm_takes_a_unit_in_several_balances():
    outputs = []
    for method in ("admm", "dana"):
        m = model("several")
        results = pyo.SolverFactory("dana").solve(m, options={"method": method})
        assert pyo.check_optimal_termination(results)
        outputs.append([x.value for x in m.x.values()])
    assert outputs[0] == pytest.approx(outputs[1], rel=1e-3)


@pytest.mark.parametrize(
    ("method", "rows"), [*((m, "inequality") for m in METHODS), *((m, "several") for m in PAPER)]
)
def test_other_structures_are_sent_to_the_default(method, rows):
    with pytest.raises(dana.InputError, match=f"{method} needs .*'dana'"):
        pyo.SolverFactory("dana").solve(model(rows), options={"method": method})


@pytest.mark.parametrize("method", PAPER)
def test_a_linear_unit_is_named(method):
    problem = quadratic(c2=[1, 0], lower=0, upper=5, demand=3, names=["coal", "wind"])
    with pytest.raises(dana.InputError, match=r"linear for wind.*'dana'"):
        dana.solve(problem, method=method)


@pytest.mark.parametrize("method", RELAXED)
def test_a_binding_limit_is_named(method):
    limits = {"lower": [0, 0], "upper": [9, 1], "names": ["coal", "gas"]}
    with pytest.raises(dana.InputError, match=r"ignores limits.*of gas\..*'dana'"):
        dana.solve(quadratic(c2=1, demand=4, **limits), method=method)
    assert dana.solve(quadratic(c2=1, demand=2, **limits), method=method).status == "optimal"
    assert dana.solve(quadratic(c2=1, demand=11, **limits), method=method).status == "infeasible"
    smooth = dana.DispatchProblem.smooth(
        value=np.cosh, slope=np.sinh, curvature=np.cosh, demand=4, **limits
    )
    solution = dana.solve(smooth, method=method)
    assert solution.status == "inaccurate" and "of gas." in solution.message


@pytest.mark.parametrize("method", PAPER)
def test_a_step_that_is_too_long_ends_the_run_with_advice(method):
    solution = dana.solve(sine_problem(5, seed=2), "ring", method=method, step=50)
    assert solution.status == "inaccurate" and solution.iterations < 500
    assert "step" in solution.message


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"method": "admm", "step": "theorem1"}, "dana-d"),
        ({"method": "dana-robust", "q": "exact"}, "q"),
    ],
)
def test_an_option_of_another_method_is_refused(options, said):
    with pytest.raises(dana.InputError, match=said):
        dana.solve(quadratic(c2=[1, 2], demand=1), **options)


@pytest.mark.parametrize("method", METHODS)
def test_news_travels_no_faster_than_the_exchanges(method, monkeypatch):
    """A change of one unit's cost may reach another only by as many hops as were counted."""
    exchanges, exchange = [], LocalNetwork.exchange
    monkeypatch.setattr(LocalNetwork, "exchange", lambda *a: exchanges.append(1) or exchange(*a))
    ends = []
    for change in (0, 1):
        c1 = np.append([change, -change], np.arange(28) % 3) + 5  # the sums stay as they were
        problem = quadratic(c2=1, c1=c1, lower=-9, upper=11, demand=30)
        exchanges.clear()
        options = {"method": method, "q": 0, "max_iter": 3, "trace": True}
        ends.append(dana.solve(problem, "path", **options).history[-1].x)
    reached = np.flatnonzero(abs(ends[0] - ends[1]) > 1e-12).max()
    assert 1 < reached <= 1 + len(exchanges) < 25


def test_admm_is_the_published_iteration():
    case, c = draw(2, "admm"), 0.3
    solution = dana.solve(
        quadratic(**case), "ring", method="admm", weights="uniform", step=c, max_iter=6, trace=True
    )
    links = (np.roll(np.eye(5), 1, 0) + np.roll(np.eye(5), -1, 0)) / 3
    room, degree = case["upper"] - case["lower"], 2 / 3
    slope = case["c2"] * (case["upper"] + case["lower"]) + case["c1"]
    dual, p = np.full(5, -room @ slope / room.sum()), np.zeros(5)
    for record in solution.history[1:]:
        p += c * (degree * dual - links @ dual)
        v, k = c * (degree * dual + links @ dual) - p - case["demand"] / 5, 2 * c * degree
        x = np.clip(-(case["c1"] + v / k) / (2 * case["c2"] + 1 / k), case["lower"], case["upper"])
        dual = (x + v) / k
        assert record.x == pytest.approx(x)


@pytest.mark.parametrize("method", METHODS)
def test_a_row_that_is_not_linear_is_refused_by_name(method):
    losses = Terms.squares(np.array([0]), np.array([1]), np.array([-1e-3]))
    demand = np.array([10.0])
    row = Rows(sparse.csr_array(np.ones((1, 3))), demand, demand, lambda _: "lossy", losses)
    problem = dana.DispatchProblem(Costs(np.ones(3), np.ones(3)), np.zeros(3), np.full(3, 9.0), row)
    with pytest.raises(dana.InputError, match=f"lossy is not linear, and {method} needs linear"):
        dana.solve(problem, "ring", method=method)
