"""``dana solve``: dispatch one case."""

from __future__ import annotations

import argparse
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pyomo_dana import options
from pyomo_dana.cli import common
from pyomo_dana.grid.results.to_spreadsheet import check_size

if TYPE_CHECKING:
    from pyomo_dana.grid.results.dispatch import Dispatch

_OUTPUT_SUFFIXES = (".csv", ".xlsx", ".json")


def add_parser(subparsers: Any) -> None:
    """Declare the subcommand."""
    parser = subparsers.add_parser(
        "solve",
        help="dispatch a case",
        description="Print the cheapest dispatch of a case, with line limits and losses if asked.",
    )
    parser.add_argument("case", metavar="CASE", help=common.CASE_HELP)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument(
        "--output", type=Path, metavar="FILE", help="write the results as .csv, .xlsx or .json"
    )
    parser.add_argument(
        "--plot",
        type=Path,
        metavar="FILE",
        help="draw the dispatch or the LMP map: .png, .svg or .pdf",
    )
    parser.add_argument("--tee", action="store_true", help="print the iteration log")
    common.add_study_flags(parser)
    options.add_flags(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    """Solve, print, and write what was asked for."""
    given = options.from_flags(arguments)
    common.check_output(arguments.output, _OUTPUT_SUFFIXES, arguments.case, arguments)
    common.check_output(arguments.plot, common.PLOT_SUFFIXES, arguments.case, arguments)
    from pyomo_dana.grid.run import solve_study

    study = common.load_study(arguments.case, arguments)
    if arguments.output and arguments.output.suffix.lower() == ".xlsx":
        check_size(study, arguments.output)
    with redirect_stdout(sys.stderr if arguments.json else sys.stdout):
        result = solve_study(study, tee=arguments.tee, **given)
    solved = result.solved
    try:
        if solved and arguments.output:
            _write(result, arguments.output)
        if solved and arguments.plot:
            _plot(result, arguments.plot)
    finally:  # print first, so that a full disk does not lose the result
        print(result.to_json() if arguments.json else result.summary(), flush=True)
        for warning in result.warnings:
            common.tell("warning", warning)
    if not solved and (arguments.output or arguments.plot):
        common.tell("warning", "There is no dispatch, so no file was written.")
    return 0 if solved else 1


def _write(result: Dispatch, path: Path) -> None:
    match path.suffix.lower():
        case ".csv":
            result.to_csv(path)
        case ".json":
            result.to_json(path)
        case _:  # scripts read the dispatch from the first sheet of the command's workbooks
            result.to_excel(path, summary_first=False)


def _plot(result: Dispatch, path: Path) -> None:
    study = result.study
    if study.horizon.periods is None and study.rules.networked and study.case.has_network:
        from pyomo_dana.report.grid_map import plot_grid

        plot_grid(result, path)
    elif study.horizon.periods is None:
        from pyomo_dana.report.unit_plot import plot_dispatch

        plot_dispatch(result, path)
    else:
        from pyomo_dana.report.horizon_plots import plot_horizon

        plot_horizon(result, path)
