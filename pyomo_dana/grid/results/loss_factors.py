"""The marginal loss factors, from which the loss component of each LMP follows."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from pyomo_dana.grid.study.flows import power_flow_of
from pyomo_dana.grid.study.study import Study
from pyomo_dana.linalg.arrays import Array


def delivery_factors(study: Study, flow: Array) -> Array:
    """Return the MW that the reference bus sends per extra MW of load at each bus, by period.

    These factors are the LMPs y of an uncongested grid whose reference bus has an LMP of 1. With ν
    the duals of Ohm's law, they solve the stationarity conditions of the flows and free angles:

        (1 - r·flow)·y[target] - (1 + r·flow)·y[source] - x·ν = 0        Aᵀ·ν = 0
    """
    circuit, branches, live = power_flow_of(study), study.case.branches, study.live
    count, free = int(live.sum()), circuit.free
    source, target = (
        sparse.csr_array((np.ones(count), (np.arange(count), end[live])), shape=(count, len(free)))
        for end in (branches.source, branches.target)
    )
    reactance, outflow = sparse.diags_array(circuit.reactance[live]), (source - target)[:, free].T
    factors = np.ones((len(flow), len(free)))
    for own, slope in zip(factors, flow[:, live] * branches.resistance[live], strict=True):
        if not (free.any() and np.isfinite(slope).all()):
            continue
        by_lmp = sparse.diags_array(1 - slope) @ target - sparse.diags_array(1 + slope) @ source
        system = sparse.block_array([[by_lmp[:, free], -reactance], [None, outflow]], format="csc")
        right = np.append(-(by_lmp @ (~free).astype(float)), np.zeros(circuit.angles))
        own[free] = spsolve(system, right)[: circuit.angles]
    return factors
