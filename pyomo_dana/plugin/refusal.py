"""Why a model cannot be solved: what stands in the way, or a row that cannot hold."""

from collections.abc import Iterable
from dataclasses import dataclass

from pyomo_dana.errors import InputError, listed


@dataclass(frozen=True)
class Obstacle:
    component: str
    reason: str  # with its remedy


class Refusal(InputError):
    """A model outside dana's class."""

    @classmethod
    def of(cls, obstacles: Iterable[Obstacle]) -> "Refusal":
        by_reason: dict[str, dict[str, None]] = {}
        for obstacle in obstacles:
            by_reason.setdefault(obstacle.reason, {})[obstacle.component] = None
        lines = [f"- {listed(names, 8)}: {reason}" for reason, names in by_reason.items()]
        return cls("\n".join(["dana cannot take this model:", *lines]))


class LimitBinds(Refusal):
    """A limit that presolve set aside turns out to matter."""


class Infeasible(Exception):
    """Presolve has proved that no point satisfies the model."""
