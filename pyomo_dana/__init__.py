"""Economic dispatch by the Distributed Approximate Newton Algorithm."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Loaded on first use, so that importing the package costs no pandapower, cvxpy or matplotlib.
_HOMES = {
    "DispatchProblem": "problem.dispatch",
    "DispatchWarning": "errors",
    "InputError": "errors",
    "Solution": "problem.solution",
    "Status": "problem.solution",
    "design_weights": "weights.api",
    "from_pandapower": "grid",
    "load_case": "grid",
    "plot_horizon": "report.horizon_plots",
    "plot_prices": "report.horizon_plots",
    "run_dispatch": "grid",
    "solve": "engine",
    "weight_lower_bound": "weights.api",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
