"""The keywords of a study. Each is declared here once, with its check, its flag and its help.

The public functions in ``grid/api.py`` repeat the names in their signatures, for editors and type
checkers, and a test keeps them in step.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from pyomo_dana.errors import InputError
from pyomo_dana.grid.data import checks

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

FilePath: TypeAlias = "str | os.PathLike[str]"
TableSource: TypeAlias = "FilePath | pd.DataFrame"
ProfileSource: TypeAlias = "TableSource | pd.Series | Mapping[Any, Any] | ArrayLike | Sequence[Any]"
RampRate: TypeAlias = "float | str"  # MW per hour, or a share of the maximum such as "20%"
Ramps: TypeAlias = "RampRate | Mapping[Any, Any] | pd.Series"
ContingencyList: TypeAlias = "bool | TableSource | Iterable[Any]"
ReserveNeeds: TypeAlias = "float | str | ArrayLike | Mapping[Any, Any] | pd.DataFrame"
PeriodRange: TypeAlias = "int | str | tuple[int, int]"
AreaChoice: TypeAlias = "int | TableSource | Mapping[Any, Any] | pd.Series"

GROUPS = CASE, HORIZON, NETWORK = "case", "horizon", "network"
FORMULATIONS = "auto", "ptdf", "angles"


class Keyword(NamedTuple):
    """The declaration of one keyword, from which its flag is made."""

    group: str  # a keyword of the horizon needs a profile
    metavar: str | None  # None for a switch; with FILE in it, the value may be an input file
    help: str
    check: Callable[[str, Any], Any] | None  # a table is checked by its reader


def _keyword(group: str, metavar: str | None, text: str, check: Any = None) -> Any:
    default = False if metavar is None else None
    return field(default=default, metadata={"keyword": Keyword(group, metavar, text, check)})


def _formulation(name: str, value: Any) -> str:
    word = str(value).strip().lower()
    if word not in FORMULATIONS:
        raise InputError(f"{name}={value!r:.40} is not valid. Give 'auto', 'ptdf' or 'angles'.")
    return word


def _regions(name: str, value: Any) -> str:
    word = str(value).strip().lower().removesuffix("s")
    if word not in ("area", "zone"):
        raise InputError(f"{name}={value!r:.40} is not valid. Give 'areas' or 'zones'.")
    return word


def _span(name: str, value: Any) -> tuple[int, int]:
    """Return the first and the last period."""
    ends = [
        str(end).strip()
        for end in (value if isinstance(value, tuple | list) else str(value).split(":"))
    ]
    ends = ["1", *ends] if len(ends) == 1 else ends
    if len(ends) != 2 or not all(map(str.isdecimal, ends)) or not 1 <= int(ends[0]) <= int(ends[1]):
        raise InputError(
            f"{name}={value!r:.40} is not valid. Give a number of periods, or the first and the "
            "last, counted from 1, as in '25:48'."
        )
    return int(ends[0]), int(ends[1])


@dataclass(frozen=True, kw_only=True)
class _RuleKeywords:
    line_limits: bool = _keyword(
        NETWORK,
        None,
        "enforce branch ratings and angle limits: a DC optimal power flow",
        checks.switch,
    )
    losses: bool = _keyword(
        NETWORK,
        None,
        "model each branch's loss as its resistance times its flow squared",
        checks.switch,
    )
    shed_price: float | None = _keyword(
        NETWORK, "PRICE", "allow load shedding at this price per MWh", checks.price
    )
    overload_price: float | None = _keyword(
        NETWORK, "PRICE", "allow a rating to be exceeded at this price per MWh", checks.price
    )


@dataclass(frozen=True, kw_only=True)
class Rules(_RuleKeywords):
    """Which constraints a dispatch obeys, and the prices at which it may violate them."""

    secure: bool = False  # whether the ratings also hold after each contingency (N-1)

    @property
    def networked(self) -> bool:
        """Whether flows and angles are variables, and each bus has its own balance."""
        return self.line_limits or self.losses


@dataclass(frozen=True, kw_only=True)
class Scenario(_RuleKeywords):
    """Everything that the user adds to a case."""

    demand: float | None = _keyword(
        CASE, "MW", "the total of the fixed loads; a table of units needs it", checks.finite
    )
    links: TableSource | None = _keyword(
        CASE, "FILE", "the communication graph, as a table of links between units (from, to)"
    )
    reserves: ReserveNeeds | None = _keyword(
        CASE,
        "MW|5%|case",
        "hold this reserve, or north=60,south=20 by zone, or that of mpc.reserves",
    )
    relax_minima: bool = _keyword(
        CASE, None, "let generators run down to zero, in place of a unit commitment", checks.switch
    )
    profile: ProfileSource | None = _keyword(
        CASE,
        "FILE",
        "a table with one row per period: factor, demand_mw, or elements by name; "
        "repeat it to join several",
    )
    ramp: Ramps | None = _keyword(
        HORIZON, "RATE", "every generator's ramp limit, in MW per hour or as a share such as 20%"
    )
    storage: TableSource | None = _keyword(
        HORIZON, "FILE", "a table of storage units, with the columns bus, power and energy"
    )
    period_hours: float | None = _keyword(
        HORIZON,
        "H",
        "the length of a period (default: the profile's spacing, or 1)",
        checks.positive,
    )
    demand_column: str | None = _keyword(HORIZON, "NAME", "the profile's column of the demand")
    profile_columns: str | None = _keyword(
        HORIZON, "areas|zones", "the profile's columns go by the labels of these", _regions
    )
    put_in_service: bool = _keyword(
        HORIZON, None, "dispatch the units out of service that the profile names", checks.switch
    )
    periods: PeriodRange | None = _keyword(
        HORIZON, "N|FIRST:LAST", "study only these of the profile's periods, counted from 1", _span
    )
    interfaces: TableSource | None = _keyword(
        NETWORK, "case|FILE", "limit signed sums of flows: those of mpc.if, or of a table"
    )
    contingencies: ContingencyList | None = _keyword(
        NETWORK,
        "all|n-1|FILE",
        "enforce the ratings after each outage: all branches, also all generators, or a list",
    )
    areas: AreaChoice | None = _keyword(
        NETWORK, "N|case|FILE", "the agents: a number of areas, the case's own, or a table by bus"
    )
    formulation: str | None = _keyword(
        NETWORK,
        "|".join(FORMULATIONS),
        "how flows are modelled: by angles, by PTDFs, or by the faster of the two (default: auto)",
        _formulation,
    )

    def __post_init__(self) -> None:
        for name, keyword in KEYWORDS.items():
            value = getattr(self, name)
            if value is None:
                continue
            if keyword.group == HORIZON and self.profile is None and value is not False:
                raise InputError(f"{name} needs several periods. Give a load profile too.")
            if keyword.check:
                object.__setattr__(self, name, keyword.check(name, value))

    def rules(self) -> Rules:
        """Return the rules that the keywords ask for, after checking that they fit together."""
        secure = self.contingencies is not None and self.contingencies is not False
        given = {item.name: getattr(self, item.name) for item in fields(_RuleKeywords)}
        line_limits = bool(self.line_limits) or secure or self.interfaces is not None
        given |= {"line_limits": line_limits, "losses": bool(self.losses)}
        rules = Rules(**given, secure=secure)
        if rules.overload_price is not None and not rules.line_limits:
            raise InputError("overload_price needs ratings to exceed. Set line_limits too.")
        if self.areas is not None and not rules.networked:
            raise InputError("areas are the agents of a network. Set line_limits or losses too.")
        if self.formulation in ("ptdf", "angles") and not rules.networked:
            raise InputError("formulation says how flows are modelled. Set line_limits too.")
        if self.formulation == "ptdf" and rules.losses:
            raise InputError("The PTDF form has no losses. Use formulation='angles' for them.")
        if self.links is not None and rules.networked:
            raise InputError(
                "links join units, but with line limits or losses the agents are areas, which "
                "communicate over their ties. Leave links out, and choose the agents with areas."
            )
        return rules


KEYWORDS: dict[str, Keyword] = {item.name: item.metadata["keyword"] for item in fields(Scenario)}
