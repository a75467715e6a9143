"""Which SDP solver to use, whether it can do the job here, and the call to it."""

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
# Clarabel factors a dense block with a row for each entry of a matrix inequality. Beyond this
# many rows of the inequality, SCS's many cheap steps are quicker.
_CLARABEL_ORDER = 60
# Each of SCS's thousands of steps is an eigendecomposition, so beyond this it takes hours.
_GREATEST_ORDER = 600
# The data come scaled, and SCS's own equilibration costs it half as many steps again.
_SETTINGS: dict[str, dict[str, float]] = {
    "scs": {"eps_abs": 1e-4, "eps_rel": 1e-4, "normalize": False}
}
_TIME_LIMITS = {"clarabel": "time_limit", "scs": "time_limit_secs"}


class NoTimeLeft(Exception):
    """The deadline passed before the solver had an answer."""


def working() -> list[str]:
    """The SDP solvers that are installed and licensed."""
    return [name for name in _known() if not _fault(name)]


def choose(name: str | None, order: int, remedy: str = SPECTRAL) -> str:
    """The solver for matrix inequalities of `order` rows, checked before anything is built."""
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
    """Solve, and leave the answer in the variables."""
    import cvxpy as cp

    settings = dict(_SETTINGS.get(name, {}))
    if deadline < math.inf and name in _TIME_LIMITS:
        settings[_TIME_LIMITS[name]] = max(deadline - time.perf_counter(), 1e-3)
    problem = cp.Problem(cp.Minimize(objective), constraints)
    with warnings.catch_warnings(), suppress(cp.SolverError):  # the status tells both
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
    warnings.warn(f"{name} solved the SDP only roughly.", DispatchWarning, stacklevel=2)


def _known() -> dict[str, Any]:
    """cvxpy's interfaces to solvers that take semidefinite cones, installed or not."""
    from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC

    return {
        name.lower(): solver
        for name, solver in sorted(SOLVER_MAP_CONIC.items())
        if any("PSD" in cone.__name__ for cone in solver.SUPPORTED_CONSTRAINTS)
    }


def _fault(name: str) -> str:
    """Why a solver cannot be used, or "" if it can."""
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
    """cvxpy takes any failed import for a missing package, though it may be a broken one."""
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
    """The machine's memory, or the container's share of it."""
    try:
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # Windows has no sysconf
        total = 8 * 2**30
    with suppress(OSError, ValueError):
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return total
