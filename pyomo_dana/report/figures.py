"""What the plots share: literal text, the choice of a period, and saving."""

from __future__ import annotations

import io
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from pyomo_dana.errors import InputError
from pyomo_dana.output.files import check_target, replace_file
from pyomo_dana.output.text import printable
from pyomo_dana.problem.solution import Solution

if TYPE_CHECKING:
    from pyomo_dana.grid.results.dispatch import Dispatch

SUFFIXES = (".png", ".svg", ".pdf")
_LONGEST_TEXT = 60  # characters
_DPI = 110

Target = str | os.PathLike[str] | None


def literal(text: object) -> str:
    """Escape text so that matplotlib shows it as it is, and not as mathtext."""
    return printable(text)[:_LONGEST_TEXT].replace("$", r"\$")


def require_solved(solution: Solution) -> None:
    """Refuse a result that has no dispatch."""
    if not solution.solved:
        raise InputError(f"There is no dispatch to plot: the status is {solution.status}.")


def period_row(solution: Dispatch, period: Any) -> int:
    """Return the position of the period with this label."""
    periods = solution.study.horizon.periods
    if periods is None:
        raise InputError("This dispatch has no profile, and so no periods. Leave period out.")
    try:
        found = np.arange(len(periods))[periods.get_loc(period)]
    except (KeyError, TypeError, IndexError):
        found = np.empty(0)
    if found.size != 1:
        raise InputError(
            f"period={period!r:.40} does not name one period. They run from {periods[0]!r} to "
            f"{periods[-1]!r}."
        )
    return int(found.item())


def saved(figure: Figure, path: Target) -> Figure:
    """Write ``figure`` to ``path`` if one is given, and return the figure."""
    if path is not None:
        check_target(Path(path), SUFFIXES)
        stream = io.BytesIO()
        figure.savefig(stream, format=Path(path).suffix[1:].lower(), dpi=_DPI)
        replace_file(Path(path), stream.getvalue())
    return figure
