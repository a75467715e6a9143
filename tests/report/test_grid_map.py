import json

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from scipy.spatial.distance import pdist

import pyomo_dana as dana
from pyomo_dana.report.layout import places
from tests.support.grids.small_grids import five_buses, two_buses

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_dana.DispatchWarning")
BASE = {"baseMVA": 100}


def drawn(figure):
    """The buses, and every other collection by its label."""
    collections = figure.axes[0].collections
    (buses,) = (c for c in collections if c.get_array() is not None)
    return buses, {c.get_label(): c for c in collections}


def test_buses_lie_at_their_coordinates_in_the_colour_of_their_price():
    net = pandapower.networks.case5()
    at = np.array([json.loads(point)["coordinates"] for point in net.bus.geo])
    pp.create_bus(net, 230)  # with no supply, and no coordinates
    buses, marks = drawn(dana.plot_grid(dana.run_dispatch(net, line_limits=True)))
    price = dict(zip(map(tuple, buses.get_offsets().tolist()), buses.get_array(), strict=True))
    assert [price[tuple(xy)] for xy in at] == pytest.approx([16.98, 26.38, 30, 39.94, 10], abs=0.01)
    assert np.array_equal(marks["binding (1)"].get_segments(), [at[[3, 4]]])
    assert np.isfinite(marks["no supply"].get_offsets()).all()


@pytest.mark.parametrize(
    ("keywords", "label"),
    [
        ({}, "overloaded (1)"),
        ({"contingencies": "all"}, "binding after an outage (1)"),
        ({"line_limits": True, "areas": dict(enumerate(["$a^{$"] * 2 + ["b"] * 3, 1))}, "tie"),
    ],
)
def test_what_is_marked(keywords, label, tmp_path):
    figure = dana.plot_grid(
        dana.run_dispatch(five_buses() | BASE, **keywords), tmp_path / "map.svg"
    )
    assert label in drawn(figure)[1]


def test_a_horizon_shows_its_most_congested_period():
    result = dana.run_dispatch(two_buses(rating=60) | BASE, line_limits=True, profile=[0.5, 1, 0.4])
    assert sorted(drawn(dana.plot_grid(result))[0].get_array()) == pytest.approx([10, 50])
    assert sorted(drawn(dana.plot_grid(result, period=2))[0].get_array()) == pytest.approx([10, 10])
    with pytest.raises(dana.InputError, match="does not name one period"):
        dana.plot_grid(result, period="noon")


def test_there_must_be_a_solved_grid():
    with pytest.raises(dana.InputError, match="infeasible"):
        dana.plot_grid(dana.run_dispatch(five_buses() | BASE, demand=9000))
    with pytest.raises(dana.InputError, match="needs the result of run_dispatch"):
        dana.plot_grid(dana.solve(dana.DispatchProblem.quadratic(c2=[1, 2], demand=1)))


def test_a_mesh_with_no_coordinates_is_unfolded():
    bus = np.arange(900).reshape(30, 30)
    ends = np.vstack([np.column_stack([b[:-1].ravel(), b[1:].ravel()]) for b in (bus, bus.T)])
    at = places(np.full((901, 2), np.nan), ends)  # the last bus has no branch
    lengths = np.linalg.norm(at[ends[:, 0]] - at[ends[:, 1]], axis=1)
    assert np.isfinite(at).all() and 0.5 < lengths.min() < lengths.max() < 2
    assert np.linalg.norm(at[0] - at[899]) > 35


def test_a_bus_with_no_coordinates_lies_between_its_neighbours():
    at = places(np.array([[0, 0], [np.nan, np.nan], [4, 2]]), np.array([[0, 1], [1, 2]]))
    assert at[1] == pytest.approx([2, 1])


def test_buses_on_one_spot_are_parted():
    known = np.array([[np.nan, np.nan], [0, 0], [0, 0], [10, 0]])
    at = places(known, np.array([[0, 1], [1, 2], [2, 3]]))
    assert np.array_equal(at[[1, 3]], known[[1, 3]])
    assert pdist(at).min() > 2
