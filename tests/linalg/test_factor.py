"""The two factorisations, the choice between them, and the end of a script that interrupts one."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

from pyomo_dana.linalg import factor


def mesh(*sides):
    """The upper triangle of a mesh's Laplacian plus the identity."""
    total = sparse.csr_array((1, 1))
    for n in sides:
        path = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
        total = sparse.kronsum(total, path, format="csr")
    total.eliminate_zeros()
    return sparse.csc_matrix(sparse.triu(total + sparse.eye_array(total.shape[0])))


def whole(upper):
    return (upper + sparse.triu(upper, 1).T).toarray()


def unlimited():
    pass


@pytest.mark.parametrize("ordering", [None, "amd", "metis"])
def test_a_badly_scaled_quasi_definite_matrix_is_solved_after_each_update(ordering):
    rng, upper = np.random.default_rng(1), mesh(6, 6, 6)
    column = np.repeat(np.arange(216), np.diff(upper.indptr))
    is_negative = rng.random(216) < 0.2
    upper.data[is_negative[upper.indices] & is_negative[column]] *= -1
    plain, solver = upper.copy(), factor.Simplicial()
    if ordering:
        solver = factor.Supernodal(upper, ordering, unlimited)
    for _ in range(2):
        scale, rhs = 10 ** rng.uniform(-9, 9, 216), rng.random(216)
        upper.data = plain.data * scale[upper.indices] * scale[column]
        solver.update(upper)
        expected = np.linalg.solve(whole(plain), rhs)
        assert scale * solver.solve(scale * rhs) == pytest.approx(expected, abs=1e-10)


def test_values_that_are_not_finite_give_a_zero_step():
    upper = mesh(4, 4)
    solver = factor.Supernodal(upper, "amd", unlimited)
    upper.data[3] = np.nan
    solver.update(upper)
    assert not solver.solve(np.ones(16)).any()


def test_the_prediction_counts_the_entries_of_the_factor():
    path, full = mesh(50), sparse.csc_matrix(np.triu(np.ones((9, 9))))
    assert factor.predict(path, "amd").entries == 99
    assert factor.predict(full, "metis") == (45, sum(k * k for k in range(10)))


@pytest.mark.parametrize(
    ("sides", "kind"), [((30_000,), factor.Simplicial), ((20, 20, 20), factor.Supernodal)]
)
def test_the_factorisation_follows_the_predicted_work(sides, kind):
    assert type(factor.factor_for(mesh(*sides), unlimited)) is kind


def test_the_size_limit_applies_to_the_ordering_that_is_used(monkeypatch):
    upper = mesh(20, 20, 20)
    dissected = factor.predict(upper, "metis").entries
    assert dissected != factor.predict(upper, "amd").entries
    monkeypatch.setattr(factor, "MOST_ENTRIES", dissected)
    factor.factor_for(upper, unlimited)
    monkeypatch.setattr(factor, "MOST_ENTRIES", dissected - 1)
    with pytest.raises(factor.TooLarge, match=f"about {dissected:,} entries"):
        factor.factor_for(upper, unlimited)


# The first factorisation ends the run, and then repeats itself until the main thread has ended.
INTERRUPTED = """
import _thread, sys, threading, time
import pyomo_dana as dana
from pyomo_dana.linalg import factor

factor.SMALL = factor.SUPERNODAL_WORK_PER_ROW = 0
factorise, clock = factor._factorise, time.perf_counter

def endless(values):
    if sys.argv[1] == "time_limit":
        time.perf_counter = lambda: clock() + 1e6
    else:
        _thread.interrupt_main()
    while not returned.is_set():
        factorise(values)
    for _ in range(200):
        factorise(values)
    print("factorised")

factor._factorise, returned = endless, threading.Event()
try:
    options = {"line_limits": True, "formulation": "angles", "time_limit": 1e5}
    print(dana.run_dispatch("pglib_opf_case1354_pegase", **options).status.value, flush=True)
except KeyboardInterrupt:
    print("ctrl_c", flush=True)
returned.set()
"""


@pytest.mark.parametrize("cause", ["time_limit", "ctrl_c"])
def test_a_script_that_is_stopped_inside_a_factorisation_exits_normally(cause):
    command = [sys.executable, "-W", "ignore::UserWarning", "-c", INTERRUPTED, cause]
    root = Path(__file__).parents[2]
    ended = subprocess.run(command, capture_output=True, text=True, cwd=root, timeout=300)
    assert (ended.returncode, ended.stdout.split(), ended.stderr) == (0, [cause, "factorised"], "")
