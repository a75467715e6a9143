"""A script written for another solver runs with only the solver's name changed."""

import importlib
import operator
import re
import warnings
from pathlib import Path

import pyomo.environ as pyo
import pytest

import pyomo_dana as dana
from pyomo_dana.plugin import slots
from pyomo_dana.plugin.compat import NoSolutionError
from pyomo_dana.plugin.foreign import translate
from tests.support.models.horizons import battery, day
from tests.support.models.interfaces import ipopt_options, new_solver
from tests.support.models.oracle import assert_agrees
from tests.support.models.small import three_units

pytestmark = pytest.mark.filterwarnings("error::pyomo_dana.DispatchWarning")


def ending(**options):
    results = pyo.SolverFactory("dana").solve(three_units(), options=options | {"graph": "path"})
    return results.solver.termination_condition


@pytest.mark.parametrize(
    "name", ["max_cpu_time", "max_wall_time", "tmlim", "sec", "seconds", "TimeLimit", "timelimit"]
)
def test_time_limits(name):
    assert [ending(**{name: limit}) for limit in (0, "60")] == ["maxTimeLimit", "optimal"]
    assert ending(**{name: 0}, time_limit=60) == "optimal"


@pytest.mark.parametrize(
    "name", ["ipm_iteration_limit", "BarIterLimit", "maxIterations", "barrier limits iteration"]
)
def test_iteration_limits(name):
    assert [ending(**{name: n}) for n in (0, float("inf"))] == ["maxIterations", "optimal"]


@pytest.mark.parametrize(
    "name",
    [
        *(
            "simplex_iteration_limit",
            "qp_iteration_limit",
            "pdlp_iteration_limit",
            "IterationLimit",
        ),
        *("simplex limits iterations", "MemLimit", "NodeMethod", "StartNumber", "TuneTimeLimit"),
        *("dettimelimit", "xtol", "tolobj", "stop"),
    ],
)
def test_what_only_looks_like_an_option_of_ours_is_passed_over(name):
    with pytest.warns(dana.DispatchWarning, match=f"nothing like {name}"):
        assert ending(**{name: 0}) == "optimal"


def test_options_for_ipopts_file_are_ipopts_options():
    assert ending(OF_max_iter=0) == "maxIterations"
    assert ending(OF_max_iter=100, OF_max_cpu_time=0) == "maxTimeLimit"


@pytest.mark.parametrize("seconds", [0, -1, 0.0])
def test_a_timelimit_that_is_not_positive_is_none(seconds):
    pyo.assert_optimal_termination(
        pyo.SolverFactory("dana").solve(three_units(), timelimit=seconds)
    )
    assert ending(sec=-1) == "optimal"


@pytest.mark.parametrize("name", ["output_file", "log_file", "log", "LogFile"])
def test_log_files(name, tmp_path):
    ending(**{name: str(tmp_path / "log")})
    assert "optimal" in (tmp_path / "log").read_text()
    with pytest.raises(dana.InputError, match="The log cannot be written"):
        ending(**{name: str(tmp_path / "missing" / "log")})


@pytest.mark.parametrize("name", ["print_level", "output_flag", "OutputFlag", "log"])
def test_log_levels(name, capsys):
    for level in (0, 1):
        pyo.SolverFactory("dana").solve(three_units(), tee=True, options={name: level})
        assert bool(capsys.readouterr().out) == bool(level)


def test_the_rest_is_passed_over_with_one_warning():
    left = {"linear_solver": "ma27", "acceptable_tol": 1e-6, "halt_on_ampl_error": "yes"}
    left |= {"mipgap": 0.01, "mip_rel_gap": 0.01, "threads": 4, "Method": 2, "steep": ""}
    with pytest.warns(dana.DispatchWarning) as caught:
        assert ending(**left, tol=1e-14) == "optimal"
        new_solver().solve(three_units(), solver_options={"threads": 2})
    assert [warning.filename for warning in caught] == [__file__] * 2
    assert all(name in str(caught[0].message) for name in (*left, "tol=1e-14"))


def test_no_option_of_ipopt_or_highs_is_taken_for_a_slip():
    highs = pytest.importorskip("highspy").HighsOptions
    names = {*ipopt_options(), *(name for name in dir(highs) if name[0] != "_")}
    with warnings.catch_warnings(action="ignore"):
        kept = {key for name in names for key in translate({name: 1}).options}
    assert len(names) > 100 and kept == {"tol", "max_iter", "time_limit"}


@pytest.mark.parametrize(
    "name", ["grpah", "max_iters", "maxiter", "Tol", "methd", "weight", "rank"]
)
def test_a_slip_stays_an_error(name):
    with pytest.raises(dana.InputError, match=f"no option '{name}'. Did you mean"):
        ending(**{name: 1}, threads=2)


def test_options_are_a_dict():
    solver = pyo.SolverFactory("dana", validate=False, executable="ipopt")
    solver.set_executable("ipopt", validate=False)
    solver.options.graph = "path"
    solver.options.update(max_iter=0)
    solver.options.update({"tol": 1e-7})
    assert solver.options.setdefault("tol", 1) == 1e-7
    assert dict(solver.options) == {"graph": "path", "max_iter": 0, "tol": 1e-7}
    assert solver.solve(three_units()).solver.termination_condition == "maxIterations"
    assert (solver.options.pop("max_iter"), solver.options.pop("max_iter", None)) == (0, None)
    assert solver.solve(three_units()).solver.error_rc == 0
    solver.options.clear()
    assert not solver.options and not pyo.SolverFactory("dana").options


@pytest.mark.parametrize("later", [False, True])
@pytest.mark.parametrize("sense", [1, -1])
def test_suffixes(sense, later):
    m = three_units(500)
    m.p["coal"].setub(210), m.p["gas"].setlb(130)
    m.cost.set_value(sense * m.cost.expr), m.cost.set_sense(sense)
    m.cap = pyo.Constraint(expr=m.p["oil"] + 5 <= 300)
    m.floor = pyo.Constraint(expr=m.p["oil"] + m.p["gas"] >= 200)
    for name in ("ipopt_zL_out", "ipopt_zU_out", "slack"):
        m.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    m.ipopt_zL_in = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    results = pyo.SolverFactory("dana").solve(m, load_solutions=not later)
    if later:
        m.solutions.load_from(results)
    # Oil sets the price, 7.42; at their limits coal costs 6.98 and gas 8.14.
    for suffix, expected in ((m.ipopt_zL_out, [0, 0, 0.72]), (m.ipopt_zU_out, [-0.44, 0, 0])):
        assert [sense * suffix[p] for p in m.p.values()] == pytest.approx(expected, abs=1e-6)
    slacks = [m.slack[row] for row in (m.balance, m.cap, m.floor)]
    assert slacks == pytest.approx([0, 135, -90], abs=1e-5)


def test_a_script_for_appsi_highs(capsys):
    m, solver = three_units(), pyo.SolverFactory("dana")
    with pytest.raises(NoSolutionError, match="solve"):
        solver.get_duals()
    solver.config.stream_solver, solver.config.load_solution = True, False
    solver.config.mip_gap, solver.config.time_limit = 0.01, 60
    solver.highs_options = {"ipm_iteration_limit": 100}
    solver.update_config.update_vars = False
    solver.set_instance(m)
    solver.solve(m)
    assert "rounds" in capsys.readouterr().out and m.p["coal"].value is None
    solver.load_vars([m.p["coal"]])
    assert (m.p["coal"].value, m.p["oil"].value) == (450, None)
    assert solver.get_duals() == {m.balance: pytest.approx(9.4)}
    assert solver.get_reduced_costs()[m.p["coal"]] == pytest.approx(-0.5)
    m.cap = pyo.Constraint(expr=m.p["oil"] <= 310)
    solver.add_constraints([m.cap]), solver.update_params()
    solver.solve(), solver.load_vars()
    assert m.p["oil"].value == solver.get_primals()[m.p["oil"]] == pytest.approx(310)
    assert solver.get_slacks([m.cap]) == {m.cap: pytest.approx(0)}
    m.demand = 2000
    solver.solve(m)
    with pytest.raises(NoSolutionError, match="above"):
        solver.load_vars()


@pytest.fixture
def without_slots(monkeypatch):
    """As under a Pyomo that has renamed them all."""
    getter = operator.attrgetter
    with monkeypatch.context() as patch:
        patch.setattr(operator, "attrgetter", lambda name: getter(re.sub("^_", "gone_", name)))
        importlib.reload(slots)
    slots.owner, slots.members = map(operator.methodcaller, ("parent_component", "values"))
    slots.set_values, slots.solution_to_store = slots._write_publicly, lambda duals: None
    yield
    importlib.reload(slots)


def test_the_public_interface_serves_where_a_slot_is_gone(without_slots):
    assert "lower" in repr(slots.lower)
    assert_agrees(battery(day(periods=4)), unique=False)
    m = three_units()
    m.p["gas"].fix(200)
    results = assert_agrees(m)
    m.solutions.store_to(results)
    assert results.solution(0).constraint["balance"] == {"Dual": pytest.approx(9.4)}


def test_private_slots_stand_in_one_module():
    home = Path(slots.__file__)
    private = re.compile(r"""(?<!self)\._[a-z]|attr\w*\(.*"_[a-z]""")
    assert [p for p in home.parent.rglob("*.py") if private.search(p.read_text())] == [home]
