import numpy as np
import pytest

import pyomo_dana as dana

GOOD = {"c2": [1, 2], "c1": [3, 4], "lower": [0, 0], "upper": [370, 400], "demand": 5}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"c1": [3, np.nan]}, "unit 1 has a linear cost coefficient of nan"),
        ({"c2": [np.inf, 1]}, "unit 0 has a quadratic cost coefficient of inf"),
        ({"c0": [0, np.inf]}, "unit 1 has a constant cost of inf"),
        ({"lower": [0, np.nan]}, "unit 1 has a lower limit of nan"),
        ({"upper": [-np.inf, 1]}, "unit 0 has an upper limit of -inf"),
        ({"lower": [0, 500], "names": ["coal", "gas"]}, "gas has its lower limit 500 above"),
        ({"c2": [1, -2]}, "unit 1 has a concave cost"),
        ({"c1": [1, 2, 3]}, "c2 has 2, c1 has 3"),
        ({"c1": ["a", "b"]}, "c1 must hold real numbers"),
        ({"c1": [[1, 2]]}, "flat list"),
        ({"demand": np.nan}, "The demand is nan"),
        ({"demand": [1, 2]}, "one finite number"),
        ({"names": ["a"]}, "1 names for 2 units"),
        ({"c2": [], "c1": [], "lower": 0, "upper": 1}, "no units"),
    ],
)
def test_bad_data_is_named(changes, words):
    with pytest.raises(dana.InputError, match=words):
        dana.DispatchProblem.quadratic(**GOOD | changes)


def test_the_users_arrays_are_neither_changed_nor_shared():
    given = {name: np.array(value, dtype=float) for name, value in GOOD.items()}
    problem = dana.DispatchProblem.quadratic(**given)
    first = dana.solve(problem)
    assert all(np.array_equal(given[name], GOOD[name]) for name in GOOD)
    given["c1"][0] = 99
    assert dana.solve(problem).cost == first.cost


@pytest.mark.parametrize(
    ("changes", "status", "words"),
    [
        ({"demand": 900}, "infeasible", "demand 900 is 130 above the units' total maximum of 770"),
        ({"demand": -1}, "infeasible", "demand -1 is 1 below the units' total minimum of 0"),
        (
            {"c2": 0, "lower": [0, None], "upper": [None, 0]},
            "unbounded",
            "unit 0 supplies without limit at 3, and unit 1 takes without limit at 4",
        ),
    ],
)
def test_problems_with_no_optimum(changes, status, words):
    solution = dana.solve(dana.DispatchProblem.quadratic(**GOOD | changes))
    assert solution.status == status
    assert words in solution.message
    assert np.isnan(solution.x).all()


@pytest.mark.parametrize(
    ("functions", "words"),
    [
        ((np.sin, np.cos, lambda x: -np.sin(x)), "not convex"),
        ((np.exp, lambda x: 2 * np.exp(x), np.exp), "not the derivative of its value"),
        ((lambda x: np.exp(x).sum(), np.exp, np.exp), "one number per unit"),
    ],
)
def test_smooth_functions_are_checked(functions, words):
    given = dict(zip(("value", "slope", "curvature"), functions, strict=True))
    with pytest.raises(dana.InputError, match=words):
        dana.DispatchProblem.smooth(**given, lower=[0, 0], upper=5, demand=3)
