"""A tie line as one of its two areas describes it, and the matching of the two descriptions."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from pyomo_dana.errors import InputError

BASE_MVA = 100.0
_TOLERANCE = 1e-9  # the relative difference that printing a number may cause


class Tie(NamedTuple):
    """A tie line from this area's ``bus`` to the neighbour's ``far_bus``, in pu on ``BASE_MVA``."""

    neighbour: int
    bus: int
    far_bus: int
    x_pu: float
    rating_mw: float = math.inf
    r_pu: float = 0.0
    shift_degree: float = 0.0
    min_angle_degree: float = -math.inf
    max_angle_degree: float = math.inf

    def reversed(self, rank: int) -> Tie:
        """Return this tie of ``rank`` as its neighbour sees it."""
        angles = (0.0 - self.shift_degree, -self.max_angle_degree, -self.min_angle_degree)
        return Tie(rank, self.far_bus, self.bus, self.x_pu, self.rating_mw, self.r_pu, *angles)

    def flow_limits(self) -> tuple[float, float]:
        """Return the least and greatest MW out of ``bus``, from the rating and angle limits."""
        angles = (self.min_angle_degree, self.max_angle_degree)
        across = [math.radians(angle - self.shift_degree) for angle in angles]
        if self.x_pu == 0:
            fits = across[0] <= 0 <= across[1]
            return (-self.rating_mw, self.rating_mw) if fits else (math.inf, -math.inf)
        least, most = [a * BASE_MVA / self.x_pu for a in across][:: 1 if self.x_pu > 0 else -1]
        return max(least, -self.rating_mw), min(most, self.rating_mw)


class End(NamedTuple):
    """One end of a tie: a rank, and the tie's index in that rank's list."""

    rank: int
    place: int


def match(ties: Sequence[Sequence[Tie]]) -> list[tuple[End, End]]:
    """Pair up the two ends of every tie in the ranks' lists, with the lower rank's end first."""
    between: dict[Any, tuple[list[Any], list[Any]]] = defaultdict(lambda: ([], []))
    for rank, own in enumerate(ties):
        for place, tie in enumerate(own):
            if not 0 <= tie.neighbour < len(ties) or tie.neighbour == rank:
                raise InputError(
                    f"Rank {rank} has a tie to rank {tie.neighbour}. A neighbour is another rank, "
                    f"from 0 to {len(ties) - 1} in this job. Start one rank per area."
                )
            is_second = tie.neighbour < rank
            seen = tie.reversed(rank) if is_second else tie
            key = (min(rank, tie.neighbour), *seen[:3])
            between[key][is_second].append((seen, End(rank, place)))
    pairs = []
    for (rank, other, bus, far_bus), (first, second) in sorted(between.items()):
        where = f"between bus {bus} of rank {rank} and bus {far_bus} of rank {other}"
        if len(first) != len(second):
            raise InputError(
                f"Of ties {where}, rank {rank} lists {len(first)} and rank {other} lists "
                f"{len(second)}. List each tie at both ends."
            )
        for (one, near), (two, far) in zip(sorted(first), sorted(second), strict=True):
            for column, a, b in zip(Tie._fields, one, two, strict=True):
                if not math.isclose(a, b, rel_tol=_TOLERANCE):
                    raise InputError(
                        f"The tie {where} has {column}={a:.12g} at rank {rank}, but {b:.12g} at "
                        f"rank {other}, both as seen from bus {bus}. Make them equal."
                    )
            pairs.append((near, far))
    return pairs
