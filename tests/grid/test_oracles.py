"""The checks on random nets fail for a wrong formulation, and never count a solver's failure."""

from dataclasses import replace

import cvxpy as cp
import pytest

from pyomo_dana.grid.data.case import Branches, Loads
from tests.support.grids import independent, random_nets, random_networks
from tests.support.grids.marks import needs_pandapower_3_3
from tests.support.grids.nets import network
from tests.support.grids.random_nets import Outcome

pytestmark = [
    pytest.mark.filterwarnings("ignore::pyomo_dana.DispatchWarning"),
    needs_pandapower_3_3,
]


@pytest.mark.parametrize(
    ("check", "seed", "table", "column", "wrong", "message"),
    [
        (random_nets.check, 5, Loads, "power", lambda x: 1.001 * x, r"\d, but \d"),
        (random_nets.check, 5, Loads, "power", lambda x: 10 * x, "infeasible, but optimal"),
        (random_nets.check, 0, Loads, "power", lambda x: x / 2, "optimal, but infeasible"),
        (random_networks.check, 1, Branches, "limit", lambda x: 1.01 * x, r"\d, but \d"),
        (random_networks.check, 1, Branches, "limit", lambda x: x / 10, "infeasible, but optimal"),
        (random_networks.check, 1, Branches, "reactance", lambda x: x**1.1, r"\d, but \d"),
        (
            random_networks.check_outages,
            8,
            Branches,
            "emergency",
            lambda x: 0.99 * x,
            r"\d, but \d",
        ),
    ],
)
def test_a_wrong_formulation_is_caught(monkeypatch, check, seed, table, column, wrong, message):
    tight, join = random_networks.tight_net(seed), table.join
    monkeypatch.setattr(random_networks, "tight_net", lambda seed: tight)  # from the right flows

    def misread(parts):
        whole = join(parts)
        return replace(whole, **{column: wrong(getattr(whole, column))})

    monkeypatch.setattr(table, "join", misread)
    with pytest.raises(AssertionError, match=f"{message}.* for the independent model"):
        check(seed)


def test_the_independent_model_has_the_known_optima_of_case5():
    net = network("case5")
    assert independent.solve(net).cost == pytest.approx(14810)
    assert independent.solve(net, line_limits=True).cost == pytest.approx(17479.897)
    assert independent.solve(net, outages=True).cost == pytest.approx(22869.596)


def test_a_solver_that_fails_proves_nothing(monkeypatch):
    def fail(*args, **keywords):
        raise cp.SolverError("It gave up.")

    monkeypatch.setattr(cp.Problem, "solve", fail)
    assert random_nets.check(0) == Outcome("infeasible", compared=False, reason="It gave up.")
    assert not random_nets.tally(random_nets.check, [0])


@pytest.mark.parametrize(
    ("seeds", "missed", "status"), [(100, 0, 0), (100, 2, 0), (100, 3, 1), (0, 0, 1)]
)
def test_a_long_run_fails_if_too_few_are_compared(capsys, seeds, missed, status):
    def check(seed):
        return Outcome("optimal", compared=seed >= missed)

    assert random_nets.long_run(check, range(seeds)) == status
    assert f"{seeds - missed} of {seeds} were compared" in capsys.readouterr().out
