"""A week of the IEEE RTS with a wind farm, a battery, reserves and N-1 security.

Run with ``python -m cases.secure_week [FOLDER]``, which gets a workbook and two plots. The load
shape, the wind, the battery and the reserve prices are made up.
"""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd

import pyomo_dana as dana

WEEK = 168  # hours
WIND_MW, WIND_BUS = 600.0, 16
BATTERY = pd.DataFrame(
    {"name": ["Battery"], "bus": 5, "power": 100, "energy": 400, "efficiency": 0.85}
)
RESERVE_MW = 400  # the largest unit


def grid() -> pp.pandapowerNet:
    net = pandapower.networks.case24_ieee_rts()
    for table in (net.gen, net.sgen, net.ext_grid):
        table["max_reserve_mw"], table["reserve_price"] = 0.3 * table.max_p_mw, 4.0
    limits = {"min_p_mw": 0.0, "max_p_mw": WIND_MW, "max_reserve_mw": 0.0}
    pp.create_sgen(net, WIND_BUS, 0.0, name="Wind", controllable=True, **limits)
    return net


def profile(hours: int) -> pd.DataFrame:
    times = pd.date_range("2026-01-05", periods=hours, freq="h")
    daily = 0.8 - 0.15 * np.cos(2 * np.pi * (times.hour - 3) / 24)
    weather = np.random.default_rng(1).normal(0, 0.25, hours).cumsum()
    columns = {
        "factor": daily * np.where(times.dayofweek < 5, 1, 0.9),
        "Wind (pu)": 0.5 + 0.45 * np.sin(weather),
    }
    return pd.DataFrame({name: np.asarray(values) for name, values in columns.items()}, times)


def main(folder: str | None = None, hours: int = WEEK) -> None:
    result = dana.run_dispatch(
        grid(),
        profile=profile(hours),
        ramp="30%",
        storage=BATTERY,
        reserves=RESERVE_MW,
        contingencies="n-1",
        relax_minima=True,
        shed_price=10_000,
    )
    print(result.summary())
    if folder:
        Path(folder).mkdir(parents=True, exist_ok=True)
        result.to_excel(Path(folder, "week.xlsx"))
        dana.plot_horizon(result, Path(folder, "week.png"))
        dana.plot_grid(result, Path(folder, "map.png"))


if __name__ == "__main__":
    main(*sys.argv[1:2])
