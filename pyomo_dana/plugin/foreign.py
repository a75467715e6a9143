"""Translates options that a script still sets for Ipopt, HiGHS, GLPK, CBC, Gurobi or CPLEX."""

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
    # Limits on simplex, active-set or first-order iterations do not apply to an interior-point
    # method. CBC's maxIterations applies to its barrier method too.
    "max_iter": {
        "ipm_iteration_limit", "bariterlimit", "barrier_limits_iteration", "maxit", "maxiterations",
    },
}  # fmt: skip
_LOG_FILES = {"output_file", "log_file", "logfile", "log"}  # to CBC, `log` is a level
_LOG_LEVELS = {
    "print_level", "output_flag", "outputflag", "log_to_console", "logtoconsole", "loglevel", "log",
}  # fmt: skip
_LONG_FORMS = {"tolerance", "maxiteration"}  # long forms of our options, without separators
# In names with fewer letters, one edit can give a real option, such as GLPK's steep or xtol.
_SHORTEST_MISSPELT = 6
_IPOPT_FILE = "OF_"  # Pyomo writes an option with this prefix to Ipopt's file of options
_FINEST_TOL = 1e-13
# Used in place of a finer tol, where Ipopt also settles for less. All kinds of model reach it.
_FALLBACK_TOL = 1e-10


@dataclass(eq=False)
class Translated:
    """The options and log settings that remain after translation."""

    options: dict[str, Any] = field(default_factory=dict)  # ours, and typos to be refused later
    logfile: Any = None
    quiet: bool = False


def translate(given: Mapping[str, Any]) -> Translated:
    """Translate the options, and warn once about those that are ignored.

    An option given under dana's own name takes precedence over another solver's equivalent.
    """
    found, ignored, notes = Translated(), [], []
    for name, value in given.items():
        if str(name).startswith(_IPOPT_FILE) and name.removeprefix(_IPOPT_FILE) not in given:
            name = name.removeprefix(_IPOPT_FILE)
        plain, number = re.sub(r"[ .\-]+", "_", str(name).lower()).strip("_"), _number(value)
        like = next((ours for ours, theirs in _LIMITS.items() if plain in theirs), None)
        if like:
            # To CBC, a negative limit means no limit.
            if like not in given and not (number == math.inf or number < 0):
                earlier = _number(found.options.get(like, math.inf))
                found.options[like] = earlier if earlier < number else value
        elif plain in _LOG_LEVELS and not math.isnan(number):
            found.quiet |= number == 0
        elif plain in _LOG_FILES and isinstance(value, str | PathLike):
            found.logfile = value
        elif plain == "method" and not math.isnan(number):  # Gurobi numbers its methods
            ignored.append(name)
        elif name == "tol" and 0 < number < _FINEST_TOL:
            found.options[name] = _FALLBACK_TOL
            notes.append(f"tol={number:g} is lost in rounding, so it uses {_FALLBACK_TOL:g}")
        elif name in _OURS or _is_typo(plain):
            found.options[name] = value
        else:
            ignored.append(name)
    if ignored:
        notes.insert(0, f"it has nothing like {listed(ignored, 20)}, and solves without")
    if notes:
        Options.of(found.options)  # raise any error first, so that no warning comes with it
        message = f"dana was given options of another solver: {'; '.join(notes)}."
        warnings.warn(message, DispatchWarning, stacklevel=4)
    return found


def _is_typo(name: str) -> bool:
    """Return whether a name is one of ours, apart from separators, a plural or one typo."""
    word = name.replace("_", "")
    for ours in (option.replace("_", "") for option in _OURS):
        may_differ = len(ours) >= _SHORTEST_MISSPELT or sorted(word) == sorted(ours)
        if word.rstrip("s") == ours.rstrip("s") or (may_differ and is_one_edit(word, ours)):
            return True
    return word in _LONG_FORMS


def _number(value: Any) -> float:
    """Return a value as a number: 0 or 1 for a switch, and NaN if it is not numeric."""
    try:
        return float({"false": 0, "off": 0, "true": 1, "on": 1}.get(str(value).lower(), value))
    except (TypeError, ValueError):
        return math.nan
