"""Chooses an SDP solver, checks that it can solve the problem on this machine, and calls it."""

import math
import os
import time
import warnings
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from pyomo_dana.errors import DispatchWarning, InputError, suggest

SPECTRAL = "Use weights='spectral', which needs no SDP."
# Clarabel factorises a dense block with one row per entry of a matrix inequality. If the inequality
# has more rows than this, SCS's many cheap iterations are faster.
_CLARABEL_ORDER = 60
# Each of SCS's thousands of iterations is an eigendecomposition, so larger SDPs take hours.
_GREATEST_ORDER = 600
# The data are already scaled, and SCS's own equilibration adds half as many iterations again.
_SETTINGS: dict[str, dict[str, float]] = {
    "scs": {"eps_abs": 1e-4, "eps_rel": 1e-4, "normalize": False}
}
_TIME_LIMITS = {"clarabel": "time_limit", "scs": "time_limit_secs"}


class NoTimeLeft(Exception):
    """The deadline passed before the solver had an answer."""


def working() -> list[str]:
    """Return the SDP solvers that are installed and licensed."""
    return [name for name in _known() if not _fault(name)]


def choose(name: str | None, order: int, remedy: str = SPECTRAL) -> str:
    """Return a solver for matrix inequalities of `order` rows, checked before any SDP is built."""
    if order > _GREATEST_ORDER:
        raise InputError(
            f"This SDP is too large: its matrix inequality has {order:,} rows, and more than "
            f"{_GREATEST_ORDER} take hours. {remedy}"
        )
    if name is None:
        ranked = ["clarabel", "scs"] if order <= _CLARABEL_ORDER else ["scs", "clarabel"]
        name = next((n for n in ["mosek", *ranked] if not _fault(n)), ranked[0])
    if fault := _fault(name):
        usable = working()
        raise InputError(
            f"The SDP solver {name!r} {fault}.{suggest(name, usable)} "
            f"These work here: {', '.join(usable) or 'none'}."
        )
    needed, present = _bytes_needed(name, order), _memory()
    if needed > present:
        raise InputError(
            f"This SDP is too large for {name} on this machine: it needs about "
            f"{needed / 2**30:,.1f} GB of memory, of {present / 2**30:,.1f}. {remedy}"
        )
    return name


def minimise(objective: Any, constraints: list[Any], name: str, deadline: float = math.inf) -> None:
    """Solve the SDP, and leave the solution in its cvxpy variables."""
    import cvxpy as cp

    settings = dict(_SETTINGS.get(name, {}))
    if deadline < math.inf and name in _TIME_LIMITS:
        settings[_TIME_LIMITS[name]] = max(deadline - time.perf_counter(), 1e-3)
    problem = cp.Problem(cp.Minimize(objective), constraints)
    with warnings.catch_warnings(), suppress(cp.SolverError):  # the status reports both
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        problem.solve(solver=name.upper(), **settings)
    if problem.status == cp.OPTIMAL:
        return
    if time.perf_counter() > deadline:
        raise NoTimeLeft
    if problem.status != cp.OPTIMAL_INACCURATE:
        raise InputError(
            f"{name} did not solve the SDP ({problem.status or 'it failed'}). "
            "Try another sdp_solver, or weights='spectral'."
        )
    warnings.warn(f"{name} solved the SDP only to low accuracy.", DispatchWarning, stacklevel=2)


def _known() -> dict[str, Any]:
    """Return cvxpy's interfaces to solvers that support semidefinite cones, installed or not."""
    from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC

    return {
        name.lower(): solver
        for name, solver in sorted(SOLVER_MAP_CONIC.items())
        if any("PSD" in cone.__name__ for cone in solver.SUPPORTED_CONSTRAINTS)
    }


def _fault(name: str) -> str:
    """Return the reason why a solver cannot be used, or "" if it can."""
    solver = _known().get(name)
    if solver is None:
        return "is not one of cvxpy's SDP solvers"
    if not solver.is_installed():
        return _import_fault(name)
    if name == "mosek":  # cvxpy lists it as soon as it can be imported
        import mosek

        try:
            with mosek.Env() as environment:
                # An SDP needs the extension for nonlinear problems beside the base system.
                for feature in (mosek.feature.pts, mosek.feature.pton):
                    environment.checkoutlicense(feature)
        except mosek.Error as error:
            return f"is installed, but has no valid licence ({error.errno})"
    return ""


def _import_fault(name: str) -> str:
    """Tell a missing package from a broken one. cvxpy reports both as not installed."""
    try:
        import_module(name)
    except Exception as error:  # noqa: BLE001 (a broken build may raise anything)
        if not (isinstance(error, ModuleNotFoundError) and error.name == name):
            return f"is installed, but cannot be imported ({error}). Upgrade or reinstall it"
    return "is not installed"


def _bytes_needed(name: str, order: int) -> float:
    entries = order * (order + 1) / 2
    return 64 * entries**2 if name == "clarabel" else 4000 * entries


def _memory() -> float:
    """Return the machine's memory in bytes, or the container's limit if that is lower."""
    try:
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # Windows has no sysconf
        total = 8 * 2**30
    with suppress(OSError, ValueError):
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return total
