"""Results that an earlier release pickled still open whole."""

import gzip
import pickle
from pathlib import Path

import pandas as pd
import pyomo.environ as pyo
import pytest

import pyomo_dana as dana
from tests.support.grids.small_grids import five_buses

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_dana.DispatchWarning")

STORE = pd.DataFrame({"bus": [4], "power": [20], "energy": [40], "efficiency": [0.9]})
KEYWORDS = {
    "plain": {},
    "secure": {"contingencies": "all", "shed_price": 1000, "areas": 2},
    "day": {"line_limits": True, "profile": [0.6, 1], "storage": STORE},
}


@pytest.fixture(scope="module")
def stored():
    data = (Path(__file__).parent / "data" / "results-351f842.pickle.gz").read_bytes()
    return pickle.loads(gzip.decompress(data))


@pytest.mark.parametrize("name", KEYWORDS)
def test_a_dispatch_has_the_tables_of_a_new_solve(stored, name):
    old, new = stored[name], dana.run_dispatch(five_buses() | {"baseMVA": 100}, **KEYWORDS[name])
    assert type(old) is dana.Dispatch and old.variables.keys() == new.variables.keys()
    for table in ("dispatch", "energy", "bus_prices", "branches", "shed", "areas"):
        ours, theirs = (pd.DataFrame(getattr(result, table)) for result in (old, new))
        pd.testing.assert_frame_equal(ours, theirs, atol=1e-3)
    assert pyo.value(old.model.cost) == pytest.approx(new.cost)
    assert repr(pickle.loads(pickle.dumps(old))) == repr(new)


def test_a_net_keeps_its_names_and_an_infeasible_case_its_message(stored):
    assert stored["net"].names.to_dict() == {"gen 0": "Diesel"}
    assert "bus 1: 50.00" in [
        text.get_text() for text in dana.plot_grid(stored["net"]).axes[0].texts
    ]
    assert "infeasible" in stored["infeasible"].summary()


def test_solutions_and_designs_serve_a_new_solve(stored):
    solution = stored["solution"]
    again = dana.solve(solution.problem, weights=stored["design"], start=solution)
    assert again.x == pytest.approx([4, 2, 1]) and again.weights == stored["design"].name
    assert all(stored[name].history[-1].state is not None for name in ("traced", "c"))
