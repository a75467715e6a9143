"""News travels one hop a counted round, and no faster."""

import numpy as np
import pytest

import pyomo_dana as dana
from pyomo_dana.comm.local import LocalNetwork

SIZE = 12


def transcript(monkeypatch, method, q, **changes):
    """What each agent on a path hands to the network, and when; and the solution."""
    sent = []

    def spy(name):
        original = getattr(LocalNetwork, name)

        def wrapper(network, *args, **kwargs):
            arrays = [*args, *(array for listed in kwargs.values() for array in listed)]
            sent.append((network.rounds, np.column_stack(arrays).copy()))
            return original(network, *args, **kwargs)

        return wrapper

    units = {"c2": np.linspace(1, 2, SIZE), "c1": np.linspace(5, 1, SIZE)}
    units |= {"lower": np.full(SIZE, -50.0), "upper": np.full(SIZE, 50.0)}
    for name, value in changes.items():
        units[name][0] = value
    with monkeypatch.context() as patch:
        for name in ("exchange", "agree"):
            patch.setattr(LocalNetwork, name, spy(name))
        problem = dana.DispatchProblem.quadratic(**units, demand=30)
        return sent, dana.solve(problem, graph="path", method=method, q=q, trace=True)


@pytest.mark.parametrize(("method", "q"), [("dana", "auto"), ("dana", 2), ("dana", "exact")])
@pytest.mark.parametrize("change", [{"c1": 4.5}, {"c1": 90}, {"c2": 0}, {"upper": -3}])
def test_a_change_needs_k_rounds_for_k_hops(monkeypatch, method, q, change):
    (one, first), (other, second) = (
        transcript(monkeypatch, method, q, **changes) for changes in ({}, change)
    )
    heard = np.full(SIZE, np.inf)
    for (rounds, a), (_, b) in zip(one, other, strict=False):
        differs = (a != b).any(axis=1) if a.shape == b.shape else np.ones(SIZE, dtype=bool)
        heard[differs] = np.minimum(heard[differs], rounds)
    for a, b in zip(first.history, second.history, strict=False):
        heard[a.x != b.x] = np.minimum(heard[a.x != b.x], min(a.rounds, b.rounds))
    assert np.isfinite(heard).all()
    assert (heard >= np.arange(SIZE)).all()


def test_a_sweep_spreads_exactly_one_hop_a_round(monkeypatch):
    """A change that no flood of extremes carries shows the sweep's own pace."""
    one, other = (transcript(monkeypatch, "dana", "auto", **c)[0] for c in ({}, {"c1": 4.9}))
    reached = [
        (rounds, np.flatnonzero((a != b).any(axis=1)).max(initial=-1))
        for (rounds, a), (_, b) in zip(one[1:8], other[1:8], strict=True)
    ]
    began = reached[0][0]
    assert reached == [(began + k, k) for k in range(7)]
