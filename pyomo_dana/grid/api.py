"""The three public functions. docs/grids.md describes their arguments."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable
from dataclasses import fields
from typing import Any

import pyomo.environ as pyo

from pyomo_dana.errors import DispatchWarning, InputError, suggest
from pyomo_dana.grid.dispatch import Dispatch, solve_study
from pyomo_dana.grid.model import build_model
from pyomo_dana.grid.net.read import read_net
from pyomo_dana.grid.net.results import clear_results, write_results
from pyomo_dana.grid.sources import read_case
from pyomo_dana.grid.study import Scenario, prepare
from pyomo_dana.options import Options

_SCENARIO = [field.name for field in fields(Scenario)]


def from_pandapower(net: Any, **scenario: Any) -> pyo.ConcreteModel:
    """The economic dispatch of a pandapower net, as a model that any Pyomo solver takes.

    The model has ``p[unit]`` in MW fed in, ``balance[island]``, ``cost`` and ``unit_graph``.
    Line limits and losses are left out. These keywords add to the net:

    demand: the total of the loads, in MW; each keeps its share.
    links: a file or DataFrame of links between units, in place of the grid's unit graph.
    profile: a Series, DataFrame, list or file with a row a period; each index gains a period.
    ramp: MW an hour or "20%" of the maximum, for every generator or as a mapping by unit.
    storage: a file or DataFrame of storage units to add.
    period_hours: the length of a period; by default the spacing of the profile's times, or 1.
    """
    study = prepare(read_net(net).case, _scenario(scenario))
    _warn(study.case.notes)
    return build_model(study)


def load_case(case: str | os.PathLike[str], **scenario: Any) -> pyo.ConcreteModel:
    """As ``from_pandapower``, for a file or a case of pandapower, PGLib or MATPOWER by name."""
    if not isinstance(case, str | os.PathLike):
        raise InputError("load_case takes a name or a path. For a net, use from_pandapower.")
    study = prepare(read_case(case), _scenario(scenario))
    _warn(study.case.notes)
    return build_model(study)


def run_dispatch(net: Any, **options: Any) -> Dispatch:
    """Dispatch a net, or a case by name or path, with DANA.

    Takes the solver's options and the keywords of ``from_pandapower``. Without a profile it fills
    the net's ``res_*`` tables as ``rundcopp`` does. This is not an optimal power flow: line limits
    are left out, and a DispatchWarning names the branches that the dispatch would overload.
    """
    known = [*_SCENARIO, *(field.name for field in fields(Options))]
    _check_names(options, known)
    scenario = Scenario(**{name: options.pop(name) for name in _SCENARIO if name in options})
    source = None if isinstance(net, str | os.PathLike) else read_net(net)
    study = prepare(source.case if source else read_case(net), scenario)
    result = solve_study(study, **options)
    solved = result.status == "optimal"
    if source and study.horizon.periods is None:
        if solved:
            write_results(net, source, result)
        else:
            clear_results(net)
    _warn([*result.warnings, *([] if solved else [f"No dispatch was found: {result.message}"])])
    return result


def _scenario(given: dict[str, Any]) -> Scenario:
    _check_names(given, _SCENARIO)
    return Scenario(**given)


def _check_names(given: Iterable[str], known: list[str]) -> None:
    for name in given:
        if name not in known:
            raise InputError(
                f"There is no option {name!r}.{suggest(name, known)} "
                f"The options are {', '.join(known)}."
            )


def _warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, DispatchWarning, stacklevel=3)
