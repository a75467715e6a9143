"""The errors for a model that dana does not support, or that presolve proves infeasible."""

from collections.abc import Iterable
from dataclasses import dataclass

from pyomo_dana.errors import InputError, listed


@dataclass(frozen=True)
class Obstacle:
    """A component that dana does not support, and the reason."""

    component: str
    reason: str  # with its remedy


class Refusal(InputError):
    """A model is outside the class of problems that dana solves."""

    @classmethod
    def of(cls, obstacles: Iterable[Obstacle]) -> "Refusal":
        by_reason: dict[str, dict[str, None]] = {}
        for obstacle in obstacles:
            by_reason.setdefault(obstacle.reason, {})[obstacle.component] = None
        lines = [f"- {listed(names, 8)}: {reason}" for reason, names in by_reason.items()]
        return cls("\n".join(["dana cannot take this model:", *lines]))


class LimitBinds(Refusal):
    """A bound that presolve dropped is violated, or may be needed to bound the cost."""


class Infeasible(Exception):
    """Presolve has proved that no point satisfies the model."""
