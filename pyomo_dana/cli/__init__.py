"""The ``dana`` command. Its exit status is 0 when solved, 1 when not, and 2 for bad input.

Each subcommand's ``run`` returns 0 or 1. Errors become status 2 here.
"""

from __future__ import annotations

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence

from pyomo_dana import __version__
from pyomo_dana.cli import agent, compare, fleet, solve, weights
from pyomo_dana.cli.common import tell
from pyomo_dana.errors import DispatchWarning, InputError, explaining_memory

_SMALLER = "Split the profile, or reduce the case."


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name the terminal cannot encode
    if "-AMPL" in (sys.argv if argv is None else argv):  # how Pyomo calls a solver it does not know
        tell("error", "Pyomo has not loaded the plugin. Add `import pyomo_dana` to your script.")
        return 2
    try:
        arguments = _parser().parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    try:
        with warnings.catch_warnings(), explaining_memory(_SMALLER):
            warnings.simplefilter("always", DispatchWarning)
            warnings.showwarning = lambda message, *_, **__: tell("warning", message)
            status = int(arguments.run(arguments))
        if sys.stdout:
            sys.stdout.flush()
        return status
    except InputError as error:
        tell("error", error)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # as in `dana solve ... | head`; Python flushes once more at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="dana",
        description="Economic dispatch and DC optimal power flow by a distributed Newton method.",
        epilog="Exit status: 0 solved, 1 not solved, 2 bad input.",
    )
    parser.add_argument("--version", action="version", version=f"dana {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in (solve, compare, weights, agent, fleet):
        command.add_parser(commands)
    return parser
