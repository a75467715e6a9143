"""Options that a script has left from Ipopt, HiGHS, GLPK, CBC, Gurobi or CPLEX."""

import math
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from os import PathLike
from typing import Any

from pyomo_dana.errors import DispatchWarning, is_one_edit, listed
from pyomo_dana.options import Options

_OURS = tuple(option.name for option in fields(Options))
# Other solvers' names are matched in lower case, with "_" for any separator.
_LIMITS = {
    "time_limit": {
        "max_cpu_time", "max_wall_time", "tmlim", "sec", "seconds", "timelimit", "maxtime",
    },
    # A limit on simplex, active-set or first-order iterations says nothing of ours. CBC's
    # maxIterations holds for its barrier too.
    "max_iter": {
        "ipm_iteration_limit", "bariterlimit", "barrier_limits_iteration", "maxit", "maxiterations",
    },
}  # fmt: skip
_LOG_FILES = {"output_file", "log_file", "logfile", "log"}  # to CBC, `log` is a level
_LOG_LEVELS = {
    "print_level", "output_flag", "outputflag", "log_to_console", "logtoconsole", "loglevel", "log",
}  # fmt: skip
_LONG_FORMS = {"tolerance", "maxiteration"}  # of ours, without separators
_SHORTEST_MISSPELT = 6  # letters; one letter's change in a shorter name gives GLPK's steep, or xtol
_IPOPT_FILE = "OF_"  # Pyomo writes an option with this prefix to Ipopt's file of options
_FINEST_TOL = 1e-13
_IN_PLACE_OF_FINER = 1e-10  # Ipopt settles for less in that case too; models of every kind reach it


@dataclass(eq=False)
class Translated:
    options: dict[str, Any] = field(default_factory=dict)  # ours, and slips to be refused
    logfile: Any = None
    quiet: bool = False


def translate(given: Mapping[str, Any]) -> Translated:
    """Warns once of all that it passes over. An option under our own name comes first."""
    found, passed, notes = Translated(), [], []
    for name, value in given.items():
        if str(name).startswith(_IPOPT_FILE) and name.removeprefix(_IPOPT_FILE) not in given:
            name = name.removeprefix(_IPOPT_FILE)
        plain, number = re.sub(r"[ .\-]+", "_", str(name).lower()).strip("_"), _number(value)
        like = next((ours for ours, theirs in _LIMITS.items() if plain in theirs), None)
        if like:
            # To CBC a negative limit is none.
            if like not in given and not (number == math.inf or number < 0):
                earlier = _number(found.options.get(like, math.inf))
                found.options[like] = earlier if earlier < number else value
        elif plain in _LOG_LEVELS and not math.isnan(number):
            found.quiet |= number == 0
        elif plain in _LOG_FILES and isinstance(value, str | PathLike):
            found.logfile = value
        elif plain == "method" and not math.isnan(number):  # Gurobi numbers its methods
            passed.append(name)
        elif name == "tol" and 0 < number < _FINEST_TOL:
            found.options[name] = _IN_PLACE_OF_FINER
            notes.append(f"tol={number:g} is lost in rounding, so it uses {_IN_PLACE_OF_FINER:g}")
        elif name in _OURS or _is_slip(plain):
            found.options[name] = value
        else:
            passed.append(name)
    if passed:
        notes.insert(0, f"it has nothing like {listed(passed, 20)}, and solves without")
    if notes:
        Options.of(found.options)  # an error comes alone
        message = f"dana was given options of another solver: {'; '.join(notes)}."
        warnings.warn(message, DispatchWarning, stacklevel=4)
    return found


def _is_slip(name: str) -> bool:
    """Whether a name is one of ours but for its separators, a plural, or one typing error."""
    word = name.replace("_", "")
    for ours in (option.replace("_", "") for option in _OURS):
        may_differ = len(ours) >= _SHORTEST_MISSPELT or sorted(word) == sorted(ours)
        if word.rstrip("s") == ours.rstrip("s") or (may_differ and is_one_edit(word, ours)):
            return True
    return word in _LONG_FORMS


def _number(value: Any) -> float:
    """Switches count as 0 and 1, and what is no number as NaN."""
    try:
        return float({"false": 0, "off": 0, "true": 1, "on": 1}.get(str(value).lower(), value))
    except (TypeError, ValueError):
        return math.nan
