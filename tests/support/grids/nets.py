"""Nets for tests, and pandapower as an oracle."""

import copy
import warnings
from functools import cache

import numpy as np
import pandapower as pp
import pandapower.networks
from pandapower.auxiliary import OPFNotConverged

TABLES = (
    *("bus", "ext_grid", "gen", "sgen", "load", "storage", "motor", "ward", "xward", "shunt"),
    *("line", "trafo", "trafo3w", "impedance", "dcline"),
)
TIGHT = dict.fromkeys(("PDIPM_GRADTOL", "PDIPM_COMPTOL", "PDIPM_COSTTOL"), 1e-9)


@cache
def _network(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pp.create_empty_network() if name == "empty" else getattr(pp.networks, name)()


def network(name):
    return copy.deepcopy(_network(name))


def rundcopp(net):
    """Run it with no line limits, and say whether it converged."""
    for name in ("line", "trafo", "trafo3w"):
        net[name] = net[name].drop(columns="max_loading_percent", errors="ignore")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            pp.rundcopp(net, **TIGHT)
    except OPFNotConverged:
        return False
    return True


def assert_same_results(net, peer, tables=TABLES):
    """The same columns, and the same active powers, prices, angles, currents and loadings."""
    for name in tables:
        ours, theirs = net[f"res_{name}"], peer[f"res_{name}"]
        if not len(net[name]):
            continue
        assert set(ours.columns) == set(theirs.columns), name
        assert ours.index.equals(net[name].index), name
        theirs = theirs.loc[ours.index]
        # The angle at a branch's open end is the bus's here, and the other end's in pandapower.
        is_open = (ours.filter(regex="^p_(from|hv|mv|lv)_").abs() < 1e-6).any(axis=1)
        for column in ours.columns:
            rows = ~(is_open & column.startswith("va_"))
            if column.startswith(("p_", "pl_", "lam_p", "va_", "i_", "loading")):
                np.testing.assert_allclose(
                    ours[column][rows].fillna(0),
                    theirs[column][rows].fillna(0),
                    rtol=1e-3,
                    atol=2e-3,
                    err_msg=f"res_{name}.{column}",
                )
