"""What the subcommands share: the case and its flags, and messages."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pyomo_dana.grid.study.scenario import GROUPS, KEYWORDS, Scenario
from pyomo_dana.output.files import check_target
from pyomo_dana.output.text import printable

if TYPE_CHECKING:
    from pyomo_dana.grid.study.study import Study

CASE_HELP = (
    "a case by name (case118, pglib_opf_case300_ieee), or a file: pandapower .json or .xlsx, "
    "MATPOWER .m or .mat, or a table of units in .csv or .xlsx"
)
PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def add_study_flags(parser: argparse.ArgumentParser, groups: Iterable[str] = GROUPS) -> None:
    """Add a flag for each of a study's keywords in these ``groups``."""
    for group in groups:
        add = parser.add_argument_group(f"{group} options").add_argument
        for name, keyword in KEYWORDS.items():
            if keyword.group == group:
                kind: dict[str, Any] = (
                    {"metavar": keyword.metavar} if keyword.metavar else {"action": "store_true"}
                )
                kind |= {"action": "append"} if name == "profile" else {}
                add(f"--{name.replace('_', '-')}", help=keyword.help.replace("%", "%%"), **kind)


def load_study(case: str, arguments: argparse.Namespace, needs_demand: bool = True) -> Study:
    """Read ``case``, with its flags applied."""
    from pyomo_dana.grid.io.sources import read_case
    from pyomo_dana.grid.study.prepare import prepare

    given = {name: value for name, value in vars(arguments).items() if name in KEYWORDS}
    if len(given.get("profile") or ()) == 1:
        (given["profile"],) = given["profile"]
    elif given.get("profile"):
        given["profile"] = list(map(Path, given["profile"]))
    read = read_case(case)
    if not (needs_demand or read.loads.keys or read.has_network or given["demand"]):
        given["demand"] = 0.0
    return prepare(read, Scenario(**given))


def check_output(
    path: Path | None, suffixes: tuple[str, ...], case: str, arguments: argparse.Namespace
) -> None:
    """Refuse an output file that cannot be written or is one of the inputs."""
    if path is not None:
        tables = (name for name, keyword in KEYWORDS.items() if "FILE" in (keyword.metavar or ""))
        given = [getattr(arguments, name, None) for name in tables]
        files = [file for own in given for file in (own if isinstance(own, list) else [own])]
        check_target(path, suffixes, [case, *files])


def tell(kind: str, message: object) -> None:
    """Print a warning or an error, which may quote the user's files."""
    lines = (printable(line) for line in str(message).split("\n"))
    if sys.stderr:  # without it, print would write to standard output
        print(f"dana: {kind}:", "\n".join(lines), file=sys.stderr)
