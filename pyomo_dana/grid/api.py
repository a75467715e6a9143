"""The public functions. docs/grids.md and docs/networks.md describe their arguments."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields
from functools import partial
from typing import TYPE_CHECKING, Any

from pyomo_dana.errors import DispatchWarning, InputError, suggest
from pyomo_dana.grid.io.pandapower import keywords
from pyomo_dana.grid.io.pandapower.branches import SWITCH_RX_RATIO
from pyomo_dana.grid.io.pandapower.read import NetCase, read_net
from pyomo_dana.grid.io.pandapower.tables import Net
from pyomo_dana.grid.io.sources import read_case
from pyomo_dana.grid.results.dispatch import Dispatch, solve_study
from pyomo_dana.grid.results.to_pandapower import clear_results, write_results
from pyomo_dana.grid.study.study import Scenario, Study, prepare
from pyomo_dana.options import Options

if TYPE_CHECKING:
    import pyomo.environ as pyo

_SCENARIO = [field.name for field in fields(Scenario)]


def from_pandapower(net: Any, **scenario: Any) -> pyo.ConcreteModel:
    """The economic dispatch of a pandapower net, as a model that any Pyomo solver takes.

    The model has ``p[unit]`` in MW fed in, ``balance[island]``, ``cost`` and ``unit_graph``.
    With a network it has ``flow[branch]``, ``angle[bus]`` and ``bus_balance[bus]`` in place of the
    balance and the graph. These keywords add to the net:

    demand: the total of the loads, in MW; each keeps its share.
    links: a file or DataFrame of links between units, in place of the grid's unit graph.
    profile: a Series, DataFrame, list or file with a row a period; each index gains a period.
    ramp: MW an hour or "20%" of the maximum, for every generator or as a mapping by unit.
    storage: a file or DataFrame of storage units to add.
    period_hours: the length of a period; by default the spacing of the profile's times, or 1.
    demand_column: the profile's column that holds the demand, where it has several.
    line_limits: keep within the branches' ratings and angle limits: a DC optimal power flow.
    losses: each branch loses its resistance times the square of its flow.
    contingencies: "all", or a list or table of branches; ratings hold after the loss of any one.
    shed_price, overload_price: load may be shed, or a rating passed, at this price a MWh.
    areas: the agents of a network: a number, "case", or a mapping or file from bus to area.
    """
    study = prepare(read_net(net).case, _scenario(scenario))
    _warn(study.case.notes)
    return model_of(study)


def load_case(case: Any, **scenario: Any) -> pyo.ConcreteModel:
    """As ``from_pandapower``, for a file, a PYPOWER dict, a DataFrame of units, or a case by name.

    The names are those of pandapower, PGLib and MATPOWER.
    """
    if _is_net(case):
        raise InputError("load_case takes no net. For a net, use from_pandapower.")
    study = prepare(read_case(case), _scenario(scenario))
    _warn(study.case.notes)
    return model_of(study)


def model_of(study: Study) -> pyo.ConcreteModel:
    """With outages, DANA solves the study first, to find the pairs that decide its optimum."""
    from pyomo_dana.grid.results.to_pyomo import build_model

    if not study.rules.secure:
        return build_model(study)
    result = solve_study(study)
    if not (result.solved or result.status == "infeasible"):
        _warn([f"The model may lack outages, as their screening stopped: {result.message}"], 4)
    return build_model(study, result.outcome.pairs)


def run_dispatch(net: Any, **options: Any) -> Dispatch:
    """Dispatch a net, or a case that ``load_case`` takes, with DANA.

    Takes the solver's options and the keywords of ``from_pandapower``. Without a profile it fills
    the net's ``res_*`` tables as ``rundcopp`` does. Unless ``line_limits=True``, a DispatchWarning
    names the branches that the dispatch would overload.
    """
    result = _run(net, read_net, options)
    _warn([*result.warnings, *([] if result.solved else [_failure(result)])])
    return result


def rundcopp(
    net: Any,
    verbose: bool = False,
    check_connectivity: bool = True,
    suppress_warnings: bool = True,
    switch_rx_ratio: float = SWITCH_RX_RATIO,
    delta: float = keywords.DEFAULT_DELTA,
    trafo3w_losses: str = "hv",
    **options: Any,
) -> Dispatch:
    """``run_dispatch(net, line_limits=True)``, in place of ``pandapower.rundcopp(net)``.

    It takes that function's keywords and those of ``run_dispatch``. Where there is no dispatch it
    raises pandapower's ``OPFNotConverged``, whose text says why. ``verbose`` prints the iteration
    log. Keywords that only tune pandapower's own solver have no effect.
    """
    from pandapower.auxiliary import OPFNotConverged

    own = {"line_limits": True, "tee": bool(verbose), **keywords.without_solver_keywords(options)}
    read = partial(
        keywords.read_as_rundcopp,
        check_connectivity=check_connectivity,
        switch_rx_ratio=switch_rx_ratio,
        delta=delta,
        trafo3w_losses=trafo3w_losses,
    )
    result = _run(net, read, own)
    _warn(result.warnings)
    if not result.solved:
        raise OPFNotConverged(_failure(result))
    return result


def _run(net: Any, read: Callable[[Net], NetCase], options: dict[str, Any]) -> Dispatch:
    """Dispatch a net, as ``read`` reads it, or a case. A net gets the results."""
    options = keywords.without_loop_keywords(options)
    _check_names(options, [*_SCENARIO, *(field.name for field in fields(Options))])
    scenario = Scenario(**{name: options.pop(name) for name in _SCENARIO if name in options})
    source = read(net) if _is_net(net) else None
    study = prepare(source.case if source else read_case(net), scenario)
    result = solve_study(study, **options)
    if source and study.horizon.periods is None:
        if result.solved:
            write_results(net, source, result)
        else:
            clear_results(net)
    return result


def _is_net(given: Any) -> bool:
    """A pandapower net is a mapping, as is a PYPOWER case, which alone has these tables."""
    return isinstance(given, Mapping) and not ("branch" in given or "gencost" in given)


def _failure(result: Dispatch) -> str:
    return f"No dispatch was found: {result.message}"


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


def _warn(messages: Iterable[str], stacklevel: int = 3) -> None:
    for message in messages:
        warnings.warn(message, DispatchWarning, stacklevel=stacklevel)
