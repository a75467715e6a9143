"""A small net whose elements have names, and whose optimum is known by hand."""

import math

import pandapower as pp

from tests.support.grids.nets import network


def valley(ratings=(50, 50)):
    """90 MW of load in Town. Dam costs 10 per MWh at the far end of the lines, and Diesel 50.

    So the cost is 4,500 less 40 for each MW that the lines can carry.
    """
    net = network("empty")
    pp.create_buses(net, 2, 110, name=["Gorge", "Town"])
    for name, rating in zip(("East", "West"), ratings, strict=False):
        amperes = rating / 110 / math.sqrt(3)
        pp.create_line_from_parameters(
            net, 0, 1, 1, 0.1, 0.4, 0, amperes, f"Ridge {name}", max_loading_percent=100
        )
    pp.create_ext_grid(net, 0, name="Dam", min_p_mw=0, max_p_mw=300)
    pp.create_gen(net, 1, 0, name="Diesel", min_p_mw=0, max_p_mw=120)
    pp.create_poly_costs(net, [0, 0], ["ext_grid", "gen"], [10, 50])
    pp.create_load(net, 1, 90, name="Homes")
    return net


def with_wind(net, *names, **more):
    for name in names:
        pp.create_sgen(net, 1, 0, name=name, controllable=True, min_p_mw=0, max_p_mw=60, **more)
    return net
