"""What the subcommands share: the case and its flags, and messages."""

from __future__ import annotations

import argparse
import sys
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pyomo_dana.output.files import check_target
from pyomo_dana.output.text import printable

if TYPE_CHECKING:
    from pyomo_dana.grid.study.study import Study

CASE_HELP = (
    "a case by name (case118, pglib_opf_case300_ieee), or a file: pandapower .json or .xlsx, "
    "MATPOWER .m or .mat, or a table of units in .csv or .xlsx"
)
PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def add_case_flags(parser: argparse.ArgumentParser) -> None:
    """A flag for each field of ``Scenario`` that adds to the case."""
    add = parser.add_argument_group("case options").add_argument
    add("--demand", metavar="MW", help="the total load; a table of units needs it")
    add("--links", metavar="FILE", help="a table of links between units (from, to), as the graph")
    add("--profile", metavar="FILE", help="a table with a row a period: factor or demand_mw")
    add("--ramp", metavar="RATE", help="every generator's ramp limit an hour: MW, or as in 20%%")
    add("--storage", metavar="FILE", help="a table of storage units: bus, power, energy, ...")
    add("--period-hours", metavar="H", help="the length of a period (default: the profile's, or 1)")
    add("--demand-column", metavar="NAME", help="the profile's column that holds the demand")


def add_network_flags(parser: argparse.ArgumentParser) -> None:
    """A flag for each field of ``Scenario`` that concerns the network."""
    add = parser.add_argument_group("network options").add_argument
    add("--line-limits", action="store_true", help="keep to ratings: a DC optimal power flow")
    add("--losses", action="store_true", help="let each branch lose r times its flow squared")
    add("--contingencies", metavar="all|FILE", help="keep to ratings after any one such outage")
    add("--shed-price", metavar="PRICE", help="load may be shed, at this price a MWh")
    add("--overload-price", metavar="PRICE", help="a rating may be passed, at this price a MWh")
    add("--areas", metavar="N|case|FILE", help="the agents: a number, the case's own, or a table")


def load_study(case: str, arguments: argparse.Namespace, needs_demand: bool = True) -> Study:
    """Read ``case``, with its flags applied."""
    from pyomo_dana.grid.io.sources import read_case
    from pyomo_dana.grid.study.study import Scenario, prepare

    given: dict[str, Any] = {
        field.name: getattr(arguments, field.name, field.default) for field in fields(Scenario)
    }
    read = read_case(case)
    if not (needs_demand or read.loads.keys or read.has_network or given["demand"]):
        given["demand"] = 0.0
    return prepare(read, Scenario(**given))


def check_output(
    path: Path | None, suffixes: tuple[str, ...], case: str, arguments: argparse.Namespace
) -> None:
    """Refuse an output file that cannot be written or is one of the inputs."""
    if path is not None:
        tables = ("links", "profile", "storage", "contingencies", "areas")
        check_target(path, suffixes, [case, *(getattr(arguments, name, None) for name in tables)])


def tell(kind: str, message: object) -> None:
    """Print a warning or an error, which may quote the user's files."""
    lines = (printable(line) for line in str(message).split("\n"))
    if sys.stderr:  # or print would fall back on standard output
        print(f"dana: {kind}:", "\n".join(lines), file=sys.stderr)
