"""Time and memory of one large network study: ``python -m benchmarks.opf_scale STUDY``.

The time is CPU seconds from the file to the prices, and the memory is the process's peak.
"""

from __future__ import annotations

import argparse
import resource
import sys
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd

import pyomo_dana as dana

CASE118, CASE9241 = "pglib_opf_case118_ieee", "pglib_opf_case9241_pegase"
STORES = pd.DataFrame({"bus": [11, 59, 90], "power": 100, "energy": 400, "efficiency": 0.85})
PRICED = {"shed_price": 10_000, "overload_price": 2_000}


def load_factors(hours: int) -> np.ndarray:
    """A daily and a yearly swing with seeded noise, between 0.5 and 1."""
    hour, noise = np.arange(hours), np.random.default_rng(0).uniform(-0.03, 0.03, hours)
    return (
        0.75 - 0.15 * np.cos(2 * np.pi * hour / 24) + 0.07 * np.cos(2 * np.pi * hour / 8760) + noise
    )


STUDIES: dict[str, tuple[str, dict[str, Any]]] = {
    "largest": ("pglib_opf_case78484_epigrids", {}),
    "plain": (CASE9241, {}),
    "secure": (CASE9241, {"contingencies": "all", **PRICED}),
    "week": (CASE118, {"profile": load_factors(168), "ramp": "20%", "storage": STORES}),
}


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.opf_scale", description=__doc__)
    parser.add_argument("study", choices=STUDIES)
    name = parser.parse_args(argv).study
    (case, keywords), run = STUDIES[name], dana.run_dispatch
    began = time.process_time()
    result = run(case, line_limits=True, **keywords)
    seconds, peak = time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
    print(
        f"{name}: {result.message}; cost {result.cost:.10g}, {result.iterations:,} iterations, "
        f"{len(result.outcome.security):,} N-1 constraints, {seconds:.1f} s, {megabytes:,.0f} MB"
    )
    return 0 if result.solved else 1


if __name__ == "__main__":
    warnings.simplefilter("ignore", dana.DispatchWarning)
    sys.exit(main())
