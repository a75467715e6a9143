"""Column headers such as ``Pmax (kW)``: which quantity, and in which unit."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass

from pyomo_dana.errors import InputError

_BRACKETED = re.compile(r"([^(\[]*)[(\[](.*)[)\]]")
_SUFFIXED = re.compile(
    r"(.*?)(?:\s+in\s+|[\s_,/]+)((?:(?:[$€£]|eur|usd|gbp)(?:/|_per_|_| per ).*)"
    r"|[kmg]w(?:h|/h|_per_h|/min|_per_min)?|p\.?u\.?|%|percent)"
)
_POWER = re.compile(r"([kmg]?)w(h?)\)?\^?\*{0,2}(2?)")
_IN_MW = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}
_CURRENCIES = {"$": "usd", "us$": "usd", "€": "eur", "euro": "eur", "£": "gbp"}


@dataclass(frozen=True)
class Header:
    """A header's text, its word (lower case, letters and digits only) and its unit."""

    text: str
    word: str
    unit: str

    @classmethod
    def of(cls, cell: object) -> Header:
        """Split ``P_max [kW]`` into ``pmax`` and ``kw``."""
        text = "" if cell is None else " ".join(str(cell)[:200].split())
        if re.fullmatch(r"Unnamed: \d+", text):  # what pandas calls a column with no header
            text = ""
        plain = unicodedata.normalize("NFKC", text).lower()
        match = _BRACKETED.fullmatch(plain) or _SUFFIXED.fullmatch(plain)
        name, unit = match.groups() if match else (plain, "")
        unit = re.sub(r"[_ ]per[_ ]|_", "/", unit).replace(" ", "")
        return cls(text, re.sub(r"[\W_]", "", name), unit)

    def scale(self, base: str) -> float:
        """Return the factor that converts this column to ``base``: mw, mwh or mw/h."""
        unit, per_hour = self.unit or base, 1.0
        if base == "mw/h":
            per_hour = 60.0 if unit.endswith("/min") else 1.0
            unit, base = re.sub(r"/(min|h|hr|hour)$", "", unit), "mw"
        prefix = unit.removesuffix(base[1:])
        if prefix == unit or prefix not in _IN_MW:
            raise self._unknown_unit(base.replace("mw", "MW"))
        return _IN_MW[prefix] * per_hour

    @property
    def currency(self) -> str:
        """The currency of a cost column; empty if the header names none."""
        name = self.unit.partition("/")[0]
        return _CURRENCIES.get(name, name)

    @property
    def degree(self) -> int | None:
        """The exponent of MW in the denominator of a cost column's unit; None if it is unknown."""
        divisor = self.unit.partition("/")[2]
        if power := _POWER.search(divisor):
            return 2 if "2" in divisor[power.start() :] else 1
        return 0 if self.unit and divisor in ("", "h", "hr", "hour") else None

    def cost_scale(self, degree: int) -> float:
        """Return the factor that converts a cost coefficient to one for power in MW."""
        divisor = self.unit.partition("/")[2]
        if not divisor:
            return 1.0
        if self.degree != degree:
            raise self._unknown_unit(("$/h", "$/MWh", "$/MW²h")[degree])
        power = _POWER.search(divisor)
        return _IN_MW[power.group(1)] ** -degree if power else 1.0

    def _unknown_unit(self, wanted: str) -> InputError:
        return InputError(f"The unit of column {self.text!r} is not usable. Give it in {wanted}.")
