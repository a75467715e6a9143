"""Pyomo: importing this package registers the solver, and loads the numerics only when used."""

from typing import TYPE_CHECKING, Any

from pyomo.opt import SolverFactory

from pyomo_dana.plugin import compat
from pyomo_dana.plugin.legacy import LegacyDana
from pyomo_dana.plugin.solver import Dana

if TYPE_CHECKING:
    from pyomo_dana.problem.solution import Solution

_DOC = "Distributed Approximate Newton Algorithm for economic dispatch"

if compat.HAS_NEW_INTERFACE:
    compat.SolverFactory.register("dana", doc=_DOC)(Dana, LegacyDana)
else:
    SolverFactory.register("dana", doc=_DOC)(LegacyDana)


def solve_model(model: Any, **options: Any) -> "Solution":
    """Solve, and load the values and the suffixes if the status is optimal, or locally so.

    `cost` and `bound` are in the model's sense. The arrays are those of the presolved problem.
    """
    from pyomo_dana.options import Options
    from pyomo_dana.plugin.pipeline import run

    answer = run(model, Options.of(options))
    if answer.solution.solved:
        answer.load_solution()
    return answer.solution
