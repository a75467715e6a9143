"""The element that a profile's column is named after, with the unit of measure in its header."""

from __future__ import annotations

import re
from collections.abc import Iterable
from difflib import get_close_matches
from functools import cached_property

from pyomo_dana.grid.data.case import Case, price_key
from pyomo_dana.grid.data.names import EXACT_KEY, EXACT_NAME, MATCHES, Names, loose
from pyomo_dana.grid.io.spreadsheet.headers import Header

_UNIT = re.compile(
    r"(.+?)(?:\s+in\s+|[\s_,/]+|\s*[(\[]\s*)([kmg]?w|p\.?u\.?|%|percent|share)\s*[)\]]?", re.I
)
_PER_MWH = (
    r"\s*[(\[]\s*(?:[$€£¥]|us\$|usd|eur|euro|gbp|aud|cad|chf|cny|dkk|inr|jpy|nok|pln|sek)"
    r"\s*/\s*mwh\s*[)\]]"
)
_OFFER = re.compile(
    rf"(.+?)(?:[\s_]+(?:offer[\s_]+)?(?:price|offer)(?:{_PER_MWH})?|{_PER_MWH})", re.I
)
_NEAR_MISS = 0.8  # difflib's ratio
_MOST_COMPARED = 5000


PRICE = "price"  # in place of a unit of measure, for a column of offer prices


def without_unit(header: Header) -> tuple[str, str]:
    """Return a header's text before its unit of measure, and that unit, which may be empty."""
    measured = _UNIT.fullmatch(header.text)
    return (measured[1], measured[2].lower().replace(".", "")) if measured else (header.text, "")


class ColumnNames(Names):
    """Looks up a case's loads, regions and units by the headers of a profile's columns."""

    def __init__(
        self,
        case: Case,
        keys: Iterable[str],
        regions: Iterable[str] = (),
        bare: str | None = None,
        takes_more: bool = True,
    ) -> None:
        """A header that is just a label names a region of the kind ``bare``, if that is given.

        Without ``takes_more``, columns of regions and of prices are left unrecognised.
        """
        super().__init__(case, keys)
        self._bare, self._regions = bare, {key.lower(): key for key in regions}
        self._takes_more = takes_more
        self._units = {unit.key for unit in case.units}

    def region(self, text: str, bare: str | None = None) -> str | None:
        """Return the key of the area or zone that ``text`` names, such as ``area 2``."""
        found = self._regions.get(f"{bare} {text}".lower()) if bare else None
        return found or self._regions.get(re.sub(r"^(area|zone)[\s_]*", r"\1 ", text.lower()))

    def is_exact(self, header: Header) -> bool:
        """Return whether the header is an element's key or name, letter for letter."""
        return any(self.fitting(header.text, match) for match in (EXACT_KEY, EXACT_NAME))

    def matches(self, header: Header) -> tuple[list[str], str]:
        """Return the elements that fit a header best, and the unit of measure after the name."""
        tries = [(header.text, ""), without_unit(header)]
        if self._bare and (regions := self._as_region(tries))[0]:
            return regions
        offer = _OFFER.fullmatch(header.text) if self._takes_more else None
        elements = self._as_element(tries)
        if not self._takes_more or (elements[0] and (not offer or self.is_exact(header))):
            return elements
        named = self.candidates(offer[1]) if offer else []
        if units := [key for key in named if key in self._units or key in self.absent]:
            return units, PRICE
        return elements if elements[0] else self._as_region(tries)

    def _as_region(self, tries: list[tuple[str, str]]) -> tuple[list[str], str]:
        found = (([key], unit) for text, unit in tries if (key := self.region(text, self._bare)))
        return next(found, ([], tries[-1][1]))

    def _as_element(self, tries: list[tuple[str, str]]) -> tuple[list[str], str]:
        for match in MATCHES:
            # A loose match would drop a percent sign, so it tries the text without its unit first.
            for text, unit in tries if match in (EXACT_KEY, EXACT_NAME) else tries[::-1]:
                found = self.fitting(text, match)
                if match is EXACT_KEY and text.isdecimal():  # as in pandapower's time series
                    found = found or self.fitting(f"load {text}", match)
                if found:
                    return found, unit
        return [], tries[-1][1]

    def of_header(self, header: Header) -> tuple[str, str] | None:
        """Return the one element in service that a header names, and its unit of measure."""
        found, unit = self.matches(header)
        if found and found[0] in self._regions.values():
            return found[0], unit
        key = self.choose(without_unit(header)[0] if unit else header.text, found)
        return None if key is None else (price_key(key) if unit == PRICE else key, unit)

    def is_near(self, header: Header) -> bool:
        """Return whether a header looks like a misspelt name, or that of a missing element."""
        if self.matches(header)[0]:
            return True
        word = loose(header.word)
        if word.isdecimal():
            return any(key.endswith(f" {word}") for key in self.keys)
        stem = word.rstrip("0123456789")
        if stem != word and any(
            stem == known.rstrip("0123456789") != known for known in self._loose
        ):
            return True
        return bool(get_close_matches(word, [*self._loose, "factor"], 1, _NEAR_MISS))

    @cached_property
    def _loose(self) -> list[str]:
        spellings = self.spellings()
        # The keys come first and the names last, and a large case keeps some of each.
        return list({loose(s) for s in spellings[:_MOST_COMPARED] + spellings[-_MOST_COMPARED:]})
