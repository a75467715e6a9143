"""Both forms of the step, on areas that do not all have ties with each other."""

from functools import cache, partial

import pytest

import pyomo_dana as dana
from tests.support.grids.matpower_cases import FOLDER

SETTINGS = {
    "plain": {},
    "losses": {"losses": True},
    "ramps": {"profile": [0.8, 0.9], "ramp": "10%"},
}
solve = partial(dana.run_dispatch, FOLDER / "case30.m", line_limits=True)


@cache
def central_cost(setting):
    return solve(areas=1, **SETTINGS[setting]).cost


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize(
    "design",
    [
        *({"weights": rule} for rule in ("auto", "spectral", "metropolis", "uniform")),
        *({"sdp_solver": backend} for backend in ("clarabel", "scs")),
    ],
    ids=lambda design: next(iter(design.values())),
)
def test_each_weight_design(design, setting):
    tree, series = (solve(areas=6, q=q, **design, **SETTINGS[setting]) for q in ("exact", "sweep"))
    for result in (tree, series):
        assert result.status == "optimal"
        assert result.cost == pytest.approx(central_cost(setting), rel=1e-7)
    assert (tree.q, series.q) == ("exact", "sweep") and tree.rounds < series.rounds


@pytest.mark.parametrize("q", ["exact", "sweep"])
def test_lost_messages_with_ramps_and_losses(q):
    given = {"areas": 6, "q": q, **SETTINGS["ramps"], **SETTINGS["losses"]}
    sound, lossy = solve(**given), solve(**given, faults="loss=0.3,seed=2")
    assert lossy.status == "optimal" and lossy.cost == pytest.approx(sound.cost, rel=1e-7)
    assert lossy.rounds > sound.rounds
