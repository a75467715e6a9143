import pytest

import pyomo_dana as dana
from cases.day_ahead import DATA

UNITS = DATA / "units.csv"


def test_the_stack_reaches_the_demand_and_the_prices_are_drawn():
    result = dana.run_dispatch(UNITS, demand=1000, profile=[0.85, 0.6])
    *bands, demand = dana.plot_horizon(result).axes[0].patches
    assert demand.get_data().values == pytest.approx([850, 600])
    assert bands[-2].get_data().values == pytest.approx([850, 600])
    (line,) = dana.plot_prices(result).axes[0].patches
    assert line.get_data().values[0] == pytest.approx(9.148, abs=1e-3)


def test_a_single_period_is_refused():
    with pytest.raises(dana.InputError, match="with a profile"):
        dana.plot_horizon(dana.run_dispatch(UNITS, demand=850))
