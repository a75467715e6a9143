"""The names that Pyomo has moved or added since 6.9.1, the oldest release that is supported."""

from typing import Any

from pyomo.common.errors import PyomoException
from pyomo.version import version_info

__all__ = [
    "CONFIG_FIELD", "HAS_NEW_INTERFACE", "Availability", "LegacySolverWrapper", "NoDualsError",
    "NoOptimalSolutionError", "NoReducedCostsError", "NoSolutionError", "Results", "SolutionLoader",
    "SolutionStatus", "SolverBase", "SolverConfig", "SolverFactory", "TerminationCondition",
    "TextIO_or_Logger", "failure",
]  # fmt: skip

# The loader of pyomo.contrib.solver took its present form in this release.
HAS_NEW_INTERFACE = version_info >= (6, 10, 1)

if version_info >= (6, 9, 2):
    from pyomo.contrib.solver.common.base import Availability, LegacySolverWrapper, SolverBase
    from pyomo.contrib.solver.common.config import SolverConfig, TextIO_or_Logger
    from pyomo.contrib.solver.common.factory import SolverFactory
    from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
    from pyomo.contrib.solver.common.util import (
        NoDualsError,
        NoOptimalSolutionError,
        NoReducedCostsError,
        NoSolutionError,
    )
else:
    from pyomo.contrib.solver.base import LegacySolverWrapper, SolverBase
    from pyomo.contrib.solver.config import SolverConfig, TextIO_or_Logger
    from pyomo.contrib.solver.factory import SolverFactory
    from pyomo.contrib.solver.results import Results, SolutionStatus, TerminationCondition

    Availability = SolverBase.Availability
    NoDualsError, NoOptimalSolutionError, NoReducedCostsError, NoSolutionError = (
        type(f"No{what}Error", (PyomoException, RuntimeError), {})
        for what in ("Duals", "OptimalSolution", "ReducedCosts", "Solution")
    )

CONFIG_FIELD = "solver_config" if "solver_config" in Results() else "solver_configuration"

SolutionLoader: Any = object
if HAS_NEW_INTERFACE:
    from pyomo.contrib.solver.common import solution_loader

    SolutionLoader = solution_loader.SolutionLoader


def failure(kind: type[Exception], message: str) -> Exception:
    """Return a Pyomo error with our message, which some releases' constructors do not accept."""
    error = kind()
    error.args = (message,)
    return error
