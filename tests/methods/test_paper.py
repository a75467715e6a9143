"""The paper's equations and theorems, against dense matrices."""

from itertools import pairwise

import networkx as nx
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import pyomo_dana as dana
from cases.paper import three_nodes
from cases.paper.common import boxed_problem, flow, random_graph, units_on
from cases.paper.hundred_nodes import sine_problem
from cases.paper.robust import perturbed_run

N = 8
GRAPH = random_graph(N, 18, np.random.default_rng(0))
SINE, BOXED = sine_problem(N, seed=0), boxed_problem(N, np.random.default_rng(1))


@pytest.fixture(scope="module")
def sine_design():
    return dana.design_weights(GRAPH, *SINE.costs.curvature_bounds)


@pytest.fixture(scope="module")
def design():
    return dana.design_weights(GRAPH, 2 * BOXED.costs.c2)


def a_q(laplacian, curvature, q):
    error = np.eye(len(curvature)) - laplacian * curvature @ laplacian
    return sum(np.linalg.matrix_power(error, p) for p in range(q + 1))


def path(problem, **options):
    return np.array([r.x for r in dana.solve(problem, trace=True, **options).history])


@pytest.mark.parametrize("q", range(6))
def test_one_hop_steps_equal_the_matrix_formula(sine_design, q):
    x = path(SINE, method="dana-d", weights=sine_design, q=q, step=0.7, max_iter=4)
    laplacian, costs = sine_design.laplacian.toarray(), SINE.costs
    assert len(x) == 5
    for before, after in pairwise(x):
        newton = laplacian @ a_q(laplacian, costs.curvature(before), q) @ laplacian
        assert after == pytest.approx(before - 0.7 * newton @ costs.slope(before), abs=1e-11)
    units = units_on(SINE, sine_design)
    units.newton(x[0], costs.curvature(x[0]), q)
    assert units.network.rounds == 2 * q + 2


def test_the_series_limit_is_newtons_step():
    problem = dana.DispatchProblem.quadratic(c2=[1, 2, 4], c1=[3, 0, 1], demand=7)
    x = path(problem, graph="path", method="dana-d", q="exact", max_iter=1)
    assert np.ptp(problem.costs.slope(x[1])) < 1e-12


@pytest.mark.parametrize(
    ("method", "problem"), [("dana-d", SINE), ("dgd", SINE), ("dana-c", BOXED)]
)
def test_the_balance_holds_at_every_iterate_even_from_a_start_that_misses_it(method, problem):
    x = path(problem, graph=GRAPH, method=method, start=np.arange(N))
    assert len(x) > 10
    assert x.sum(axis=1) == pytest.approx(problem.balances.lower[0], rel=1e-12)


@pytest.mark.parametrize("q", range(4))
def test_the_theorems_steps_and_the_rate_of_theorem_2(sine_design, q):
    e, inverse = sine_design.epsilon, np.linalg.pinv(sine_design.laplacian.toarray(), 1e-10)
    options = {"method": "dana-d", "weights": sine_design, "q": q, "max_iter": 30}
    x, longer, whole = (path(SINE, step=s, **options) for s in ("theorem2", "theorem1", 1))
    alpha = (1 - e) / ((N - 1) * (1 + e) * (1 - e ** (q + 1)))
    assert x[1] - x[0] == pytest.approx(alpha * (whole[1] - x[0]))
    assert 1.9 < (longer[1] - x[0])[0] / (x[1] - x[0])[0] < 2
    assert (np.diff([SINE.costs.total(point) for point in longer]) < 0).all()
    rate = (1 - e) ** 4 * (1 + e * (-e) ** q) ** 2
    rate /= 2 * (N - 1) ** 2 * (1 + e) ** 3 * (1 - e ** (2 * q + 2))
    distance = np.sum(((x - dana.solve(SINE, tol=1e-12).x) @ inverse) ** 2, axis=1)
    assert (np.diff([SINE.costs.total(point) for point in x]) <= -rate * distance[:-1]).all()


@pytest.mark.parametrize("step", ["auto", 0.25])
@pytest.mark.parametrize("q", [0, 1, 4])
def test_v_q_is_equation_29_and_never_rises(design, q, step):
    solution = dana.solve(BOXED, method="dana-c", weights=design, q=q, step=step, trace=True)
    values, laplacian = dana.lyapunov(solution), design.laplacian.toarray()
    assert (np.diff(values) <= 1e-12 * values[0]).all() and values[0] > 1
    state, last = solution.history[5].state, solution.history[-1].state
    z = np.linalg.pinv(laplacian, 1e-10) @ (state.x - last.x)
    primal = z @ np.linalg.solve(a_q(laplacian, 2 * BOXED.costs.c2, q), z)
    dual = np.sum((state.multipliers - last.multipliers) ** 2 / state.pace)
    assert values[5] == pytest.approx((primal + dual) / 2)


def test_dana_c_follows_the_differential_equation(design):
    laplacian, costs = design.laplacian.toarray(), BOXED.costs
    newton = laplacian @ a_q(laplacian, 2 * costs.c2, 2) @ laplacian

    def velocity(_, state):
        x, multipliers = state[:N], state[N:]
        excess = np.concatenate([BOXED.lower - x, x - BOXED.upper])
        push = costs.slope(x) - multipliers[:N] + multipliers[N:]
        return np.concatenate([-newton @ push, np.where(multipliers > 0, excess, excess.clip(0))])

    exact = solve_ivp(velocity, (0, 2), np.repeat([3.0, 0, 0], N), rtol=1e-7, atol=1e-7).y[:N, -1]
    x = path(BOXED, method="dana-c", weights=design, q=2, step=0.004, max_iter=500)
    assert x[-1] == pytest.approx(exact, abs=5e-3)


@pytest.mark.parametrize("method", ["dana-c", "dana-robust", "admm"])
def test_the_three_node_example(method):
    solution = dana.solve(three_nodes.PROBLEM, "path", method=method, start=three_nodes.START)
    assert solution.status == "optimal"
    assert [*solution.x, solution.price] == pytest.approx([1, 3.5, 1.5, 5.75], abs=1e-5)


def test_the_three_node_example_from_the_papers_multipliers():
    design = dana.design_weights(nx.path_graph(3), [0.5, 1.5, 4])
    start = three_nodes.START, three_nodes.MULTIPLIERS
    last = flow(three_nodes.PROBLEM, design, 2, (0.2, 120), start)[-1]
    assert last.x == pytest.approx([1, 3.5, 1.5], abs=1e-5)
    assert last.multipliers == pytest.approx(np.array([[0, 0, 0.75], [4.75, 0, 0]]), abs=1e-4)


@pytest.mark.parametrize("q", [0, 3])
def test_the_robust_form_returns_to_the_optimum_after_each_perturbation(design, q):
    best = dana.solve(BOXED, tol=1e-12)
    for first, *_, last in perturbed_run(units_on(BOXED, design), q, interval=250, seed=0):
        assert abs(first.x - best.x).max() > 0.1 and abs(first.x.sum() - 3 * N) > 0.01
        assert last.x == pytest.approx(best.x, abs=1e-5)
        assert last.prices == pytest.approx(best.price, abs=1e-5)
