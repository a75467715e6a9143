"""Branches that lose their resistance times the square of their flow."""

import copy

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dana as dana
from pyomo_dana.report.ipopt import solve_with_ipopt
from tests.support.grids import small_grids
from tests.support.grids.nets import network
from tests.support.grids.small_grids import optimum, random_grid, two_buses

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_dana.DispatchWarning")


@pytest.fixture
def run(tmp_path):
    def run(mpc, **keywords):
        return dana.run_dispatch(small_grids.write(mpc, tmp_path), losses=True, **keywords)

    return run


def test_one_branch_by_hand(run):
    mpc = two_buses(rating=10)  # which only line_limits would enforce
    mpc["branch"][0, 2] = 0.05
    result = run(mpc)
    r = 0.05 / 100
    flow = (1 - np.sqrt(1 - 2 * r * 100)) / r  # flow - r·flow²/2 = 100
    assert result.branches.flow_mw.iloc[0] == pytest.approx(flow)
    assert result.losses_mw == result.branches.loss_mw.iloc[0] == pytest.approx(r * flow**2)
    assert result.cost == pytest.approx(10 * (100 + r * flow**2))
    loss_part = 10 * (1 + r * flow) / (1 - r * flow) - 10
    assert result.price_parts.loc[2].tolist() == pytest.approx([10, 0, loss_part], abs=1e-5)
    assert "would overload 1 branch" in result.warnings[0]


@pytest.mark.parametrize("seed", range(6))
def test_random_grids_agree_with_clarabel(run, seed):
    mpc = random_grid(seed)
    result = run(mpc, line_limits=True, shed_price=70)
    best, prices = optimum(mpc, shed_price=70, losses=True)
    assert result.status == "optimal" and result.cost == pytest.approx(best, rel=1e-6)
    assert result.bus_prices.to_numpy() == pytest.approx(prices, rel=1e-3)
    served = mpc["bus"][:, 2].sum() - result.shed.sum()
    assert result.dispatch.sum() - served == pytest.approx(result.losses_mw, abs=1e-4)
    # With no limit that binds, losses alone set the prices apart.
    assert abs(run(mpc).price_parts.congestion).max() < 1e-4


def test_negative_prices_never_burn_power_that_no_wire_loses(run):
    mpc = two_buses()
    mpc["branch"][0, 2], mpc["gencost"][0, 5] = 0.05, -10
    result = run(mpc)
    assert result.solved and result.dispatch.sum() == pytest.approx(100 + result.losses_mw)
    assert result.losses_mw == pytest.approx((1 - np.sqrt(0.9)) ** 2 / 0.0005)  # as by hand above
    assert (result.status == "locally_optimal") == ("locally optimal" in "".join(result.warnings))


def test_the_net_shows_the_losses():
    net = network("case14")
    result = dana.run_dispatch(net, losses=True)
    assert net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum() == pytest.approx(result.losses_mw)
    assert -net.res_bus.p_mw.sum() == pytest.approx(result.losses_mw) and result.losses_mw > 5
    assert (net.res_line.p_from_mw + net.res_line.p_to_mw).tolist() == pytest.approx(
        net.res_line.pl_mw.tolist()
    )


def test_losses_over_a_horizon_with_outages_agree_with_ipopt():
    net = network("case5")
    keywords = {"losses": True, "contingencies": "all", "profile": [0.8, 1], "ramp": "20%"}
    result = dana.run_dispatch(copy.deepcopy(net), **keywords)
    model = dana.from_pandapower(net, **keywords)
    assert result.cost == pytest.approx(solve_with_ipopt(model).cost, rel=1e-6)
    assert pyo.value(result.model.cost) == pytest.approx(result.cost)
    assert (result.losses_mw > 1).all() and len(result.outages)
