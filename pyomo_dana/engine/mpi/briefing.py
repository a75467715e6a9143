"""The set-up of a private solve: each rank reports to rank 0, which answers each."""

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

SHARED = ("q", "weights", "sdp_solver", "tol", "max_iter", "time_limit")  # alike on all ranks
_OWN = ("trace", "tee")


def brief(
    comm: Any, report: Callable[[], tuple[Any, Any]], decide: Callable[[list[Any]], list[Any]]
) -> tuple[Any, Any]:
    """`report` gives what a rank keeps and what it says. Return the first, and rank 0's answer.

    A fault in any rank's input is raised on all.
    """
    try:
        kept, said = report()
    except InputError as error:
        kept, said = None, InputError(f"Rank {comm.rank}: {error}")
    heard, answers = comm.gather(said), None
    if comm.rank == 0:
        try:
            for fault in (each for each in heard if isinstance(each, InputError)):
                raise fault
            answers = decide(heard)
        except InputError as error:
            answers = [InputError(str(error))] * comm.size
    answer = comm.scatter(answers)
    if isinstance(answer, InputError):
        raise answer
    return kept, answer


def private_options(caller: str, options: dict[str, Any], more: Sequence[str] = ()) -> Options:
    """`more` are the caller's other keywords, for the message."""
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
    return {name: getattr(options, name) for name in SHARED}


def require_alike(settings: Sequence[dict[str, Any]]) -> None:
    for rank, own in enumerate(settings):
        for name, first in settings[0].items():
            if own[name] != first:
                raise InputError(
                    f"Rank {rank} has {name}={own[name]!r}, and rank 0 has {first!r}. "
                    "Give all ranks the same."
                )


def weighed(size: int, pairs: Sequence[tuple[int, int]], options: dict[str, Any]) -> Topology:
    """The network of `size` ranks. The layout needs only the agents' number and names."""
    names = [f"rank {rank}" for rank in range(size)]
    outline = DispatchProblem.quadratic(c1=np.zeros(size), demand=0, names=names)
    chosen = Options.of({**options, "graph": Graph.from_pairs(size, np.array(pairs))})
    return lay_out(outline, find_parts(outline), chosen, None)[1]
