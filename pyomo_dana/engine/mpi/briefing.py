"""The set-up of a private solve: each rank reports to rank 0, which replies to each."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pyomo_dana.comm.graph import Graph
from pyomo_dana.comm.local import Topology
from pyomo_dana.engine.layout import lay_out
from pyomo_dana.errors import InputError, listed
from pyomo_dana.options import Options
from pyomo_dana.problem.dispatch import DispatchProblem
from pyomo_dana.problem.parts import find_parts

SHARED = ("q", "weights", "sdp_solver", "tol", "max_iter", "time_limit")  # equal on all ranks
_OWN = ("trace", "tee")


def brief(
    comm: Any, report: Callable[[], tuple[Any, Any]], decide: Callable[[list[Any]], list[Any]]
) -> tuple[Any, Any]:
    """Gather a report from each rank, and scatter the replies that `decide` computes on rank 0.

    `report` returns the data that a rank keeps and the data that it sends. The result is the kept
    data and rank 0's reply. An input error on any rank is raised on all ranks.
    """
    try:
        kept, sent = report()
    except InputError as error:
        kept, sent = None, InputError(f"Rank {comm.rank}: {error}")
    reports, answers = comm.gather(sent), None
    if comm.rank == 0:
        try:
            for fault in (each for each in reports if isinstance(each, InputError)):
                raise fault
            answers = decide(reports)
        except InputError as error:
            answers = [InputError(str(error))] * comm.size
    answer = comm.scatter(answers)
    if isinstance(answer, InputError):
        raise answer
    return kept, answer


def private_options(caller: str, options: dict[str, Any], more: Sequence[str] = ()) -> Options:
    """Check the options of a private solve. The error also lists the caller's keywords `more`."""
    given = {name for name, value in options.items() if value is not None}
    checked = Options.of(options)
    refused = given - {*SHARED, *_OWN} - ({"method"} if checked.method == "dana" else set())
    if refused or not isinstance(checked.weights, str):
        raise InputError(
            f"{caller} does not take {listed(sorted(refused)) or 'a design as weights'}. It runs "
            f"the method dana on the neighbours' graph, with {', '.join([*more, *SHARED, *_OWN])}."
        )
    return checked


def settings_of(options: Options) -> dict[str, Any]:
    """Return the options that must be equal on all ranks."""
    return {name: getattr(options, name) for name in SHARED}


def require_alike(settings: Sequence[dict[str, Any]]) -> None:
    """Raise an `InputError` if any rank's settings differ from those of rank 0."""
    for rank, own in enumerate(settings):
        for name, first in settings[0].items():
            if own[name] != first:
                raise InputError(
                    f"Rank {rank} has {name}={own[name]!r}, and rank 0 has {first!r}. "
                    "Give all ranks the same."
                )


def weighted_topology(
    size: int, pairs: Sequence[tuple[int, int]], options: dict[str, Any]
) -> Topology:
    """Return the weighted topology of `size` ranks that are linked by `pairs`.

    A dummy problem is enough, because the layout needs only the number and names of the agents.
    """
    names = [f"rank {rank}" for rank in range(size)]
    outline = DispatchProblem.quadratic(c1=np.zeros(size), demand=0, names=names)
    chosen = Options.of({**options, "graph": Graph.from_pairs(size, np.array(pairs))})
    return lay_out(outline, find_parts(outline), chosen, None)[1]
