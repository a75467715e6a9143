"""The Pyomo plugin. Importing it registers the solver; the numerical code loads at first use."""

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
    """Solve a model, and load its values and suffixes if the result is (locally) optimal.

    `cost` and `bound` have the sign of the model's objective. The arrays are those of the presolved
    problem.
    """
    from pyomo_dana.options import Options
    from pyomo_dana.plugin.pipeline import run

    answer = run(model, Options.of(options))
    if answer.solution.solved:
        answer.load_solution()
    return answer.solution
