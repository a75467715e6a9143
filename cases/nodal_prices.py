"""Nodal prices on the PJM five-bus system, as the load grows and as outages are guarded against.

Run with ``python -m cases.nodal_prices [MAP.png]``.
"""

from __future__ import annotations

import sys
from pathlib import Path

import pandapower.networks

import pyomo_dana as dana
from pyomo_dana.output.text import number, table

DEMANDS = range(500, 1301, 100)  # MW; the case's own is 1,000


def main(plot: str | Path | None = None) -> None:
    net = pandapower.networks.case5()
    rows = []
    for demand in DEMANDS:
        result = dana.run_dispatch(net, line_limits=True, demand=demand)
        binding = ", ".join(result.branches.query("shadow_price > 0").index)
        money = (number(value, 2) for value in [*result.bus_prices, result.congestion_rent])
        rows.append([f"{demand:,}", *money, binding])
    buses = [f"bus {bus}" for bus in net.bus.index]
    print(table(["demand MW", *buses, "rent", "binding"], rows, text_columns=0))

    plain = dana.run_dispatch(net, line_limits=True)
    secure = dana.run_dispatch(net, contingencies="all")
    print(f"\nAt the case's own load the cost is {plain.cost:,.2f}.")
    print(f"To stay within ratings after any one outage adds {secure.security_cost:,.2f}.")

    highest = plain.bus_prices.idxmax()
    pandapower.create_load(net, highest, p_mw=1, controllable=False)
    extra = dana.run_dispatch(net, line_limits=True).cost - plain.cost
    price = plain.bus_prices[highest]
    print(f"One more MW at bus {highest} costs {extra:.2f}, and its LMP is {price:.2f}.")
    if plot:
        dana.plot_grid(plain, plot)


if __name__ == "__main__":
    main(*sys.argv[1:2])
