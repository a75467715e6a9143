"""Which of the grid's laws a dispatch obeys, and what breaking one costs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pyomo_dana.errors import InputError
from pyomo_dana.grid.data.case import Case
from pyomo_dana.grid.study.horizon import finite

if TYPE_CHECKING:
    from pyomo_dana.grid.study.study import Scenario


@dataclass(frozen=True)
class Rules:
    """Prices are for a MWh. None is no price: the load is served, and the rating holds."""

    line_limits: bool = False
    losses: bool = False
    secure: bool = False  # ratings also hold after each listed outage
    shed_price: float | None = None
    overload_price: float | None = None

    @property
    def networked(self) -> bool:
        """Whether flows and angles are variables, and each bus has a balance."""
        return self.line_limits or self.losses

    @classmethod
    def of(cls, scenario: Scenario, case: Case) -> Rules:
        """The rules that ``scenario`` asks for, checked."""
        secure = scenario.contingencies is not None and scenario.contingencies is not False
        rules = cls(
            _switch("line_limits", scenario.line_limits) or secure,
            _switch("losses", scenario.losses),
            secure,
            _price("shed_price", scenario.shed_price),
            _price("overload_price", scenario.overload_price),
        )
        if rules.overload_price is not None and not rules.line_limits:
            raise InputError("overload_price needs ratings to pass. Set line_limits too.")
        if scenario.areas is not None and not rules.networked:
            raise InputError("areas are the agents of a network. Set line_limits or losses too.")
        if scenario.links is not None and rules.networked:
            raise InputError(
                "links join units, but with line limits or losses the agents are areas, which "
                "talk over their ties. Leave links out, and choose them with areas."
            )
        if rules.networked and not (case.has_network or case.slacks):
            raise InputError(
                f"{case.name} has no branches, so line_limits, losses and contingencies do not "
                "apply. Give a pandapower net or a MATPOWER case."
            )
        return rules


def _switch(name: str, value: object) -> bool:
    if not (value is None or (isinstance(value, int | np.bool_) and value in (0, 1))):
        raise InputError(f"{name} must be True or False, and is {value!r:.40}.")
    return bool(value)


def _price(name: str, value: object) -> float | None:
    if value is None:
        return None
    price = finite(name, value)
    if price <= 0 or isinstance(value, bool):
        raise InputError(f"{name} must be a positive price for a MWh, and is {value!r:.40}.")
    return price
