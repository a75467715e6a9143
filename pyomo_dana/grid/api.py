"""The public functions. docs/grids.md and docs/networks.md describe their arguments."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from pyomo_dana.errors import DispatchWarning, InputError, suggest
from pyomo_dana.grid.case import SIDES
from pyomo_dana.grid.dispatch import Dispatch, solve_study
from pyomo_dana.grid.horizon import finite
from pyomo_dana.grid.net.branches import SWITCH_RX_RATIO
from pyomo_dana.grid.net.read import read_net
from pyomo_dana.grid.net.results import clear_results, write_results
from pyomo_dana.grid.net.tables import Net, Table
from pyomo_dana.grid.sources import read_case
from pyomo_dana.grid.study import Scenario, Study, prepare
from pyomo_dana.options import Options

if TYPE_CHECKING:
    import pyomo.environ as pyo

_SCENARIO = [field.name for field in fields(Scenario)]
# pandapower's run_timeseries and run_control hand their own keywords on to the function they run.
_OF_TIME_SERIES = (
    *("run", "recycle", "only_v_results", "continue_on_divergence", "check_each_level"),
    *("progress_function", "output_writer", "start_step", "stop_step", "run_control_fct"),
)
# These tune pandapower's own solver, as do PYPOWER's options, which are in capitals.
_OF_PANDAPOWER = (
    *("numba", "init", "use_umfpack", "permc_spec", "calculate_voltage_angles", "trafo_model"),
    *("trafo_loading", "consider_line_temperature", "lightsim2grid", "max_iteration"),
)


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
    contingencies: "all", or a list or file of branches; ratings hold after the loss of any one.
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
    from pyomo_dana.grid.model import build_model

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
    result = _run(net, net, options)
    _warn([*result.warnings, *([] if result.solved else [_failure(result)])])
    return result


def rundcopp(
    net: Any,
    verbose: bool = False,
    check_connectivity: bool = True,
    suppress_warnings: bool = True,
    switch_rx_ratio: float = SWITCH_RX_RATIO,
    delta: float = 1e-10,
    trafo3w_losses: str = "hv",
    **options: Any,
) -> Dispatch:
    """``run_dispatch(net, line_limits=True)``, in place of ``pandapower.rundcopp(net)``.

    It takes that function's keywords and those of ``run_dispatch``. Where there is no dispatch it
    raises pandapower's ``OPFNotConverged``, whose text says why. ``verbose`` prints the iteration
    log. Keywords that only tune pandapower's own solver have no effect.
    """
    from pandapower.auxiliary import OPFNotConverged

    own = {k: v for k, v in options.items() if not (k.isupper() or k in _OF_PANDAPOWER)}
    read = _as_rundcopp_reads(net, switch_rx_ratio, trafo3w_losses) if _is_net(net) else net
    result = _run(net, read, {"line_limits": True, "tee": bool(verbose), **own})
    _warn(result.warnings)
    if not result.solved:
        raise OPFNotConverged(_failure(result))
    return result


def _run(net: Any, read: Any, options: dict[str, Any]) -> Dispatch:
    """Dispatch ``read``, and write the results into ``net``."""
    if "run" in options:
        options = {name: value for name, value in options.items() if name not in _OF_TIME_SERIES}
    _check_names(options, [*_SCENARIO, *(field.name for field in fields(Options))])
    scenario = Scenario(**{name: options.pop(name) for name in _SCENARIO if name in options})
    source = read_net(read) if _is_net(read) else None
    study = prepare(source.case if source else read_case(read), scenario)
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


def _as_rundcopp_reads(net: Net, switch_rx_ratio: float, trafo3w_losses: str) -> Net:
    """The tables of ``net``, with the two keywords that change a reactance written into copies."""
    tables, switches, windings = dict(net), Table.of(net, "switch"), Table.of(net, "trafo3w")
    ratio, side = finite("switch_rx_ratio", switch_rx_ratio), str(trafo3w_losses).lower()
    if side not in (*SIDES, "star"):
        raise InputError(f"trafo3w_losses must be hv, mv, lv or star, not {trafo3w_losses!r:.40}.")
    if len(switches) and ratio != SWITCH_RX_RATIO:
        scale = math.hypot(1, SWITCH_RX_RATIO) / math.hypot(1, ratio)
        tables["switch"] = switches.frame.assign(z_ohm=scale * switches.numbers("z_ohm", 0))
    if len(windings) and "loss_side" not in windings:
        tables["trafo3w"] = windings.frame.assign(loss_side=side)
    return tables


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
