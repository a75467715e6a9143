import pickle

import networkx as nx
import numpy as np
import pytest

import pyomo_dana as dana
from pyomo_dana.comm.local import LocalNetwork

PROBLEM = dana.DispatchProblem.quadratic(
    c2=[1, 2, 0, 1], c1=[1, 2, 7, 3], lower=0, upper=9, demand=12, names=list("abcd")
)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"tolerance": 1}, "no option 'tolerance'"),
        ({"max_iters": 1}, "Did you mean 'max_iter'"),
        ({"method": "dana_d"}, "Did you mean 'dana-d'"),
        ({"graph": "rign"}, "Did you mean 'ring'"),
        ({"tol": 0}, "tol=0 is not valid"),
        ({"q": 1.5}, "q=1.5 is not valid"),
        ({"time_limit": "soon"}, "time_limit='soon' is not valid"),
        ({"step": 0.1}, "no step size"),
        ({"weights": "uniform", "sdp_solver": "scs"}, "Leave one of the two out"),
        ({"start": [1, 2]}, "start has 2 values for 4 units"),
        ({"graph": [(0, 1), (2, 3)]}, "no path leads from a to c"),
        ({"graph": nx.path_graph(5)}, "nodes that are not units: 4"),
        ({"graph": nx.path_graph(3)}, "The graph lacks d"),
        ({"graph": nx.path_graph(4, nx.DiGraph)}, "directed"),
        ({"graph": [(0, 1, 2)]}, "not a pair"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(dana.InputError, match=words):
        dana.solve(PROBLEM, **options)


def test_a_graph_in_each_form_gives_the_same_run():
    pairs = [(0, 1), (1, 2), (2, 3)]
    forms = ["path", nx.path_graph(4), np.array(pairs), nx.path_graph("abcd"), pairs * 2]
    assert len({(s.rounds, s.cost) for s in (dana.solve(PROBLEM, form) for form in forms)}) == 1


def test_limits_on_iterations_and_time():
    stopped = dana.solve(PROBLEM, max_iter=1)
    assert (stopped.status, stopped.iterations) == ("iteration_limit", 1)
    assert dana.solve(PROBLEM, time_limit=0).status == "time_limit"


def test_everything_sent_is_counted(monkeypatch):
    calls = []
    for name in ("exchange", "agree"):
        original = getattr(LocalNetwork, name)

        def counted(*args, name=name, original=original, **kwargs):
            calls.append(name)
            return original(*args, **kwargs)

        monkeypatch.setattr(LocalNetwork, name, counted)
    solution = dana.solve(PROBLEM, "path")
    assert solution.rounds == calls.count("exchange") + 3 * calls.count("agree")
    assert solution.messages == 2 * 3 * solution.rounds
    assert solution.history[-1].rounds == solution.rounds


def test_the_log(capsys):
    solution = dana.solve(PROBLEM, "ring", tee=True)
    assert f"rounds {solution.rounds}, messages {solution.messages}" in capsys.readouterr().out
    dana.solve(PROBLEM)
    assert not capsys.readouterr().out


def test_a_grids_solution_can_pass_between_processes():
    solution = dana.run_dispatch("case9")
    copy = pickle.loads(pickle.dumps(solution))
    assert copy.dispatch.equals(solution.dispatch)
    assert copy.problem.name(1) == solution.problem.name(1)
    assert copy.problem.rows.name(0) == "balance[0]"
