"""What differs between the releases of Pyomo."""

from importlib import import_module

from pyomo.version import version_info

from pyomo_dana.plugin import Dana, compat


def new_solver():
    """The solver of pyomo.contrib.solver. Where it is not registered, its class serves."""
    return compat.SolverFactory("dana") if compat.HAS_NEW_INTERFACE else Dana()


def ipopt_options():
    home = "solvers.ipopt" if version_info >= (6, 9, 2) else "ipopt"
    return import_module(f"pyomo.contrib.solver.{home}").ipopt_command_line_options
