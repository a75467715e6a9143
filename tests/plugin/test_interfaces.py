"""Pyomo's conventions, in both solver interfaces and on its command line."""

import io
import json
import pickle
import subprocess
import sys
import sysconfig
from pathlib import Path

import pyomo.environ as pyo
import pytest

import pyomo_dana as dana
from pyomo_dana.plugin import solve_model
from pyomo_dana.plugin.compat import NoOptimalSolutionError
from tests.support.models.horizons import day
from tests.support.models.interfaces import new_solver
from tests.support.models.small import three_units

COST = 7136.25

ABSTRACT = """
import pyomo.environ as pyo
model = pyo.AbstractModel()
model.G = pyo.Set()
model.a, model.demand = pyo.Param(model.G), pyo.Param()
model.p = pyo.Var(model.G, domain=pyo.NonNegativeReals)
model.cost = pyo.Objective(rule=lambda m: sum(m.a[g] * m.p[g] ** 2 for g in m.G))
model.balance = pyo.Constraint(rule=lambda m: sum(m.p.values()) == m.demand)
"""


def test_legacy_results():
    m = three_units()
    results = pyo.SolverFactory("dana").solve(m, options={"graph": "path"}, suffixes=["dual"])
    pyo.assert_optimal_termination(results)
    solver = pickle.loads(pickle.dumps(results)).solver
    assert solver.method == "dana" and solver.gap <= 1e-8 and solver.time > 0
    assert 0 < solver.iterations <= solver.rounds < solver.messages <= solver.numbers
    assert (results.problem.lower_bound, results.problem.upper_bound) == pytest.approx((COST, COST))
    assert m.dual[m.balance] == pytest.approx(9.4)
    m.solutions.store_to(results)
    assert results.solution(0).variable["p[coal]"] == {"Value": 450}
    assert results.solution(0).constraint["balance"] == {"Dual": m.dual[m.balance]}


def test_options_of_one_call_do_not_stay():
    solver = pyo.SolverFactory("dana")
    limited = solver.solve(three_units(), options={"max_iter": 0, "graph": "path"})
    assert limited.solver.termination_condition == "maxIterations"
    stopped = solver.solve(three_units(), timelimit=1e-9)
    assert stopped.solver.termination_condition == "maxTimeLimit"
    pyo.assert_optimal_termination(solver.solve(three_units()))


def test_every_way_to_give_an_option():
    links = [("coal", "oil"), ("oil", "gas")]
    path = solve_model(three_units(), graph="path").rounds
    assert path != solve_model(three_units()).rounds
    solvers = [pyo.SolverFactory("dana", options={"graph": links})]
    solvers += [pyo.SolverFactory("dana") for _ in range(3)]
    solvers[1].options["graph"] = links
    solvers[2].set_options({"graph": "path"}), solvers[2].set_options({"tol": 1e-8})
    solvers[3].set_options("graph=path tol=1e-8")
    results = [solver.solve(three_units()) for solver in solvers]
    results.append(pyo.SolverFactory("dana").solve(three_units(), options_string="graph=path"))
    assert [r.solver.rounds for r in results] == [path] * 5
    modern = new_solver().solve(three_units(), solver_options={"graph": links})
    assert modern.extra_info.rounds == path


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"options": {"tolerance": 1}}, "no option 'tolerance'"),
        ({"graph": "ring"}, "go in options="),
        ({"options_string": "ring"}, "has no value"),
        ({"options": {"time_limit": -1}}, "time_limit"),
    ],
)
def test_bad_options(keywords, words):
    with pytest.raises(dana.InputError, match=words):
        pyo.SolverFactory("dana").solve(three_units(), **keywords)


def test_logs(capsys, tmp_path):
    solver, stream = pyo.SolverFactory("dana"), io.StringIO()
    solver.solve(three_units(), logfile=tmp_path / "log", keepfiles=True)
    assert capsys.readouterr().out == "" and "optimal" in (tmp_path / "log").read_text()
    solver.solve(three_units(), tee=True)
    assert "rounds" in capsys.readouterr().out
    assert new_solver().solve(three_units(), tee=stream).solver_log == stream.getvalue()


def test_infeasible(caplog):
    m = three_units(2000)
    results = pyo.SolverFactory("dana").solve(m)
    assert results.solver.termination_condition == "infeasible"
    assert "975 above" in caplog.text and m.p["coal"].value is None
    with pytest.raises(RuntimeError):
        pyo.assert_optimal_termination(results)
    with pytest.raises(NoOptimalSolutionError, match="975 above"):
        new_solver().solve(m)


def test_warm_starts():
    def rounds(model, **keywords):
        return (
            pyo.SolverFactory("dana")
            .solve(model, options={"graph": "path"}, **keywords)
            .solver.rounds
        )

    m = day(units=30, periods=1)
    cold = rounds(m)
    assert rounds(m) == cold > rounds(m, warmstart=True)
    copy = m.clone()  # it has the values, but no last solution
    assert rounds(copy, warmstart=True) != cold
    assert pyo.value(copy.cost) == pytest.approx(pyo.value(m.cost))
    assert rounds(three_units(), warmstart=True) > 0


def test_pyomo_command(tmp_path):
    (tmp_path / "model.py").write_text(ABSTRACT)
    (tmp_path / "data.dat").write_text("param: G: a := x 1 y 2 z 2; param demand := 8;")
    command = [Path(sysconfig.get_path("scripts"), "pyomo"), "solve", "--solver=dana"]
    flags = ["--summary", "--solver-options=graph=path tol=1e-9", "--solver-suffix=dual", "--json"]
    done = subprocess.run(
        [*command, "model.py", "data.dat", *flags], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0 and "Solution Summary" in done.stdout, done.stdout + done.stderr
    solution = json.loads((tmp_path / "results.json").read_text())["Solution"][1]
    assert solution["Objective"]["cost"]["Value"] == pytest.approx(32)
    assert solution["Constraint"]["balance"]["Dual"] == pytest.approx(8)


@pytest.mark.parametrize("imports", ["pyomo_dana, pyomo.environ", "pyomo.environ, pyomo_dana"])
def test_importing_the_package_registers_without_a_pth_file(imports):
    paths = [str(Path(dana.__file__).parents[1]), *sys.path]
    script = (
        f"import sys; sys.path[:] = {paths!r}; import {imports}\n"
        "assert 'dana' in pyomo.environ.SolverFactory and 'scipy.sparse' not in sys.modules"
    )
    subprocess.run([sys.executable, "-S", "-c", script], check=True)
