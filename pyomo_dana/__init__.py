"""Economic dispatch by the Distributed Approximate Newton Algorithm."""

import sys
from importlib import import_module
from typing import Any

from pyomo_dana import _hook

__version__ = "0.1.0"

# Loaded on first use, so that importing the package costs no pandapower, cvxpy or matplotlib.
_HOMES = {
    "DispatchProblem": "problem.dispatch",
    "DispatchWarning": "errors",
    "InputError": "errors",
    "Solution": "problem.solution",
    "Status": "problem.solution",
    "compare_methods": "report.methods",
    "cut_case": "grid.private.cutting",
    "design_weights": "weights.api",
    "explain": "plugin.explain",
    "from_pandapower": "grid",
    "load_case": "grid",
    "lyapunov": "report.lyapunov",
    "plot_convergence": "report.plots",
    "plot_dispatch": "report.unit_plot",
    "plot_grid": "report.grid_map",
    "plot_horizon": "report.horizon_plots",
    "plot_prices": "report.horizon_plots",
    "plot_weights": "report.plots",
    "run_area": "grid.private.area",
    "run_dispatch": "grid",
    "rundcopp": "grid",
    "solve": "engine",
    "solve_private": "engine.mpi.private",
    "weight_lower_bound": "weights.api",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if "mpi4py.MPI" in sys.modules:
        from pyomo_dana.engine.mpi.job import abort_at_uncaught_exceptions

        abort_at_uncaught_exceptions()
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


# Where no .pth file runs, as under `pip install --target`, this import registers the solver.
if "pyomo.environ" in sys.modules:
    import_module(f"{__name__}.plugin")
else:
    _hook.install()
