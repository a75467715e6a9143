"""The element that a column's header names: exactly, or else by a looser match that is unique."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable
from difflib import get_close_matches

from pyomo_dana.errors import InputError, listed
from pyomo_dana.grid.files.headers import Header

_UNIT = re.compile(
    r"(.+?)(?:\s+in\s+|[\s_,/]+|\s*[(\[]\s*)([kmg]?w|p\.?u\.?|%|percent|share)\s*[)\]]?", re.I
)
_NEAR_MISS = 0.8  # difflib's ratio
_MOST_COMPARED = 5000


def _exact(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text[:200]).split())


def _loose(text: str) -> str:
    """Letters and digits in lower case. Numbers stay apart, for ``PV 1-1`` is not ``PV 11``."""
    plain = unicodedata.normalize("NFKC", text[:200]).lower()
    return re.sub(r"(?<!\d) | (?!\d)", "", re.sub(r"[\W_]+", " ", plain))


def _bare(text: str) -> str:
    return _loose(re.sub(r"[(\[].*[)\]]$", "", text))


class Names:
    """The names of a case's loads and units."""

    def __init__(self, keys: Iterable[str]) -> None:
        self.keys = list(keys)
        self._spellings: dict[Callable[[str], str], dict[str, list[str]]] = {}

    def is_exact(self, header: Header) -> bool:
        """Whether the header is an element's name, letter for letter."""
        return _exact(header.text) in self._spelt(_exact)

    def matches(self, header: Header) -> tuple[list[str], str]:
        """The elements that fit a header best, and the unit of measure that follows the name."""
        tries = [(header.text, "")]
        if measured := _UNIT.fullmatch(header.text):
            tries.append((measured[1], measured[2].lower().replace(".", "")))
        for of_key, of_header in ((_exact, _exact), (_loose, _loose), (_bare, _loose)):
            # Loosening would drop a percent sign, so there the unit is split off first.
            for text, unit in tries if of_key is _exact else tries[::-1]:
                if found := self._spelt(of_key).get(of_header(text) or "\0"):
                    return found, unit
        name, unit = tries[-1]
        return self._spelt(_exact).get(f"load {name}", []) if name.isdecimal() else [], unit

    def find(self, header: Header) -> tuple[str, str] | None:
        """The one element that a header names, and its unit of measure."""
        found, unit = self.matches(header)
        if len(found) > 1:
            names = listed(map(repr, found))
            raise InputError(f"The column {header.text!r} fits {names}. Spell one of them exactly.")
        return (found[0], unit) if found else None

    def is_near(self, header: Header) -> bool:
        """Whether a header looks like a misspelt name, or like that of a missing element."""
        word, known = _loose(header.word), list(self._spelt(_loose))[:_MOST_COMPARED]
        if word.isdecimal():
            return any(key.endswith(f" {word}") for key in self.keys)
        stem = word.rstrip("0123456789")
        if stem != word and any(stem == other.rstrip("0123456789") != other for other in known):
            return True
        return bool(get_close_matches(word, [*known, "factor"], 1, _NEAR_MISS))

    def _spelt(self, spell: Callable[[str], str]) -> dict[str, list[str]]:
        if spell not in self._spellings:
            found = self._spellings[spell] = defaultdict(list)
            for key in dict.fromkeys(self.keys):
                found[spell(key)].append(key)
        return self._spellings[spell]
