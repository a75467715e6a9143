"""What the paper's methods and the baselines assume, checked before a run."""

import numpy as np

from pyomo_dana.errors import InputError, listed
from pyomo_dana.options import Options
from pyomo_dana.problem.arrays import Array, Mask
from pyomo_dana.problem.costs import curvature_range
from pyomo_dana.problem.dispatch import DispatchProblem

USE_DANA = "Use the default method, 'dana'."


def require_scalar_agents(problem: DispatchProblem, options: Options) -> None:
    """Each agent has one output, in one balance, which is an equality."""
    rows = problem.balances

    def refuse(fact: str, need: str) -> InputError:
        return InputError(f"{fact}, and {options.method} needs {need}. {USE_DANA}")

    if problem.local is not None and len(problem.local):
        raise refuse(f"{problem.local.name(0)} is a row within one agent", "plain limits")
    if problem.agent is not None and (held := np.bincount(problem.agent)).max() > 1:
        name = problem.agent_name(int(held.argmax()))
        raise refuse(f"The agent of {name} has {held.max()} variables", "one an agent")
    if (loose := rows.lower < rows.upper).any():
        raise refuse(f"{rows.name(int(loose.argmax()))} is an inequality", "equal sides")
    count = np.bincount(rows.matrix.indices, minlength=problem.size)
    if (count != 1).any():
        j = int(np.argmax(count != 1))
        raise refuse(f"{problem.name(j)} is in {count[j]} balances", "each unit in one")


def require_paper_form(problem: DispatchProblem, options: Options) -> None:
    """P1, with Assumption 3: curvature that is positive and bounded."""
    require_scalar_agents(problem, options)
    matrix = problem.balances.matrix
    if (scaled := abs(matrix.data) != 1).any():
        k = int(scaled.argmax())
        raise InputError(
            f"{problem.name(int(matrix.indices[k]))} has the coefficient {matrix.data[k]:g} in its "
            f"balance, and {options.method} needs 1 or -1. {USE_DANA}"
        )
    least, greatest = curvature_range(problem.costs, problem.lower, problem.upper)
    flat = ~((least > 0) & (least <= greatest) & np.isfinite(greatest))
    if flat.any():
        linear = problem.costs.is_linear[flat].all()
        raise InputError(
            f"{options.method} needs strictly convex costs, and the "
            f"{'cost is linear' if linear else 'curvature is not positive and bounded'} "
            f"for {_names(problem, flat)}. {USE_DANA}"
        )


def require_plain_step(options: Options) -> None:
    if options.step in ("theorem1", "theorem2"):
        raise InputError(
            f"step={options.step!r} is for dana-d. Give {options.method} a number, or 'auto'."
        )


def require_idle_limits(problem: DispatchProblem, options: Options) -> None:
    """P6 has no limits. For quadratics, a formula tells at once whether one would bind."""
    if problem.costs.smooth:
        return  # `excuse` tells after the run
    matrix, demand, costs = problem.balances.matrix, problem.balances.lower, problem.costs
    ends = matrix.data * np.array([problem.lower, problem.upper])[:, matrix.indices]
    row = problem.balances.row_of_entry
    least, most = (np.bincount(row, end, len(demand)) for end in np.sort(ends, axis=0))
    if ((demand < least) | (demand > most)).any():
        return  # the engine reports it as infeasible
    give = 1 / (2 * costs.c2)
    with np.errstate(divide="ignore", invalid="ignore"):  # a balance may have no unit
        price = (demand + matrix @ (give * costs.c1)) / (abs(matrix) @ give)
    if binding := _binding(problem, give * (price @ matrix - costs.c1), 1e-6):
        raise InputError(f"{options.method} ignores limits, and {binding}")


def excuse(problem: DispatchProblem, x: Array) -> str:
    """Why a run fell short."""
    if not (abs(x) < 1e100).all():
        return "The iterates diverged or left a domain. Lower step, or use the method 'dana'."
    return "Raise max_iter, or use the default method, 'dana', which needs far fewer rounds."


def relaxed_excuse(problem: DispatchProblem, x: Array) -> str:
    """The same, for a method that ignores limits."""
    binding = _binding(problem, x, 0) if (abs(x) < 1e100).all() else ""
    return f"It ignores limits, and {binding}" if binding else excuse(problem, x)


def _binding(problem: DispatchProblem, x: Array, slack: float) -> str:
    beyond = np.maximum(problem.lower - x, x - problem.upper) > slack * abs(x).max()
    if not beyond.any():
        return ""
    return f"without them it passes those of {_names(problem, beyond)}. {USE_DANA}"


def _names(problem: DispatchProblem, chosen: Mask) -> str:
    units = np.flatnonzero(chosen)
    return listed([*(problem.name(int(j)) for j in units[:3]), *units[3:]], most=3)
