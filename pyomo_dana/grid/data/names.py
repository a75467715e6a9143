"""Finds the element that a user's text refers to, by its key or by its name.

A key is our label, such as ``gen 3``, and a name is the user's own, such as ``Wind North``.
"""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

from pyomo_dana.errors import InputError, listed, suggest_element
from pyomo_dana.grid.data.case import Case

MOST_UNKNOWN = 30  # the most names that one message lists
_LONGEST = 200  # only this many characters of a name are compared


def exact(text: str) -> str:
    """Return the text in Unicode's normal form, with its white space collapsed."""
    return " ".join(unicodedata.normalize("NFC", text[:_LONGEST]).split())


def loose(text: str) -> str:
    """Return only the letters and digits, in lower case.

    Adjacent numbers stay apart, because ``PV 1-1`` is not ``PV 11``.
    """
    plain = unicodedata.normalize("NFKC", text[:_LONGEST]).lower()
    return re.sub(r"(?<!\d) | (?!\d)", "", re.sub(r"[\W_]+", " ", plain))


def _bare(text: str) -> str:
    return loose(re.sub(r"[(\[].*[)\]]$", "", text))


class Match(NamedTuple):
    """One way to compare a text with the elements."""

    by_name: bool
    of_element: Callable[[str], str]
    of_text: Callable[[str], str]


EXACT_KEY, EXACT_NAME = Match(False, exact, exact), Match(True, exact, exact)
# The comparisons in the order in which they are tried. At equal strictness, keys precede names.
MATCHES = (
    EXACT_KEY,
    EXACT_NAME,
    *(Match(by_name, form, loose) for by_name in (False, True) for form in (loose, _bare)),
)


def spelt_alike(labels: Iterable[Hashable], plural: str) -> list[str]:
    """Return a warning for each set of ``labels`` that may be different spellings of one."""
    alike = defaultdict(list)
    for label in dict.fromkeys(labels):
        alike[re.sub(r"(?<!\d)0+(?=\d)", "", loose(str(label))) or label].append(repr(label))
    return [
        f"{' and '.join(own)} are separate {plural}. If they are one, spell them alike."
        for own in alike.values()
        if len(own) > 1
    ]


class Names:
    """The elements that one input may refer to. ``notes`` collects warnings for the user."""

    def __init__(
        self,
        case: Case,
        keys: Iterable[str],
        absent: Mapping[str, str] | None = None,
        aliases: Mapping[str, str] | None = None,
    ) -> None:
        """Index ``keys`` and their ``aliases``. ``absent`` says why an element is unusable."""
        self.case, self.keys = case, list(dict.fromkeys(keys))
        self.absent = case.absent if absent is None else absent
        self.notes: list[str] = []
        self._aliases = aliases or {}
        self._matches: Sequence[Match] = MATCHES
        self._warned: set[bool] = set()
        self._indexes: dict[Match, dict[str, list[str]]] = {}

    @classmethod
    def of_units(cls, case: Case) -> Names:
        """Return a lookup of the dispatched units, which accepts only exact keys and names."""
        names = cls(case, (unit.key for unit in case.units))
        names._matches = EXACT_KEY, EXACT_NAME
        return names

    def fitting(self, text: str, match: Match) -> list[str]:
        """Return the keys of the elements that fit ``text`` under ``match``, even absent ones."""
        spelt = match.of_text(text)
        # A loose match drops signs and decimal points, so the name 1 would fit the text -1.
        if not spelt or (match.by_name and match.of_text is loose and spelt.isdecimal()):
            return []
        return self._index(match).get(spelt, [])

    def candidates(self, text: str) -> list[str]:
        """Return the keys of the elements that fit ``text`` best."""
        return next(filter(None, (self.fitting(text, match) for match in self._matches)), [])

    def find(self, text: str) -> str | None:
        """Return the key of the element that ``text`` refers to, or None if none is usable."""
        return self.choose(text, self.candidates(text))

    def choose(self, text: str, found: Sequence[str]) -> str | None:
        """Return the only key in ``found``, or None if none is usable. Several are an error."""
        if len(found) > 1:
            raise InputError(
                f"{text!r:.80} fits {listed(map(repr, found))}. Use one of these keys, or give "
                "each element a name of its own."
            )
        if not found or found[0] in self.absent:
            return None
        for by_name in (True, False):
            ways = (match for match in self._matches if match.by_name == by_name)
            others = next(filter(None, (self.fitting(text, match) for match in ways)), found)
            if found[0] not in others and by_name not in self._warned:
                self._warned.add(by_name)  # one warning is enough for a whole list of such names
                how, other = (
                    ("key", "the name of") if by_name else ("name of", "spelt like the key")
                )
                self.notes.append(
                    f"{text!r:.80} is read as the {how} {found[0]}, though it is also {other} "
                    f"{listed(others)}."
                )
        return found[0]

    def require(self, texts: Sequence[str], noun: str, lines: Sequence[int] = ()) -> list[str]:
        """Return the key for each text, or raise. ``lines`` are the texts' lines in a table."""
        found = {text: self.find(text) for text in dict.fromkeys(texts)}
        at = sorted({line for line, text in zip(lines, texts, strict=False) if not found[text]})
        where = f"line{'s' * (len(at) > 1)} {listed(at)}: " if at else ""
        self.refuse([text for text, key in found.items() if key is None], noun, where)
        return [key for text in texts if (key := found[text])]

    def refuse(self, unknown: Sequence[str], noun: str, where: str = "", remedy: str = "") -> None:
        """Raise one error that lists all the ``unknown`` texts, if there are any."""
        if unknown := list(dict.fromkeys(unknown)):
            hints = "".join(dict.fromkeys(map(self.hint, unknown[:MOST_UNKNOWN])))
            example = f" Use a name, or a key such as {self.keys[0]!r}." if self.keys else ""
            raise InputError(f"{where}{self._lacks(unknown, noun)}.{hints or example}{remedy}")

    def _lacks(self, unknown: Sequence[str], noun: str) -> str:
        state = " in service" if any(map(self.candidates, unknown)) else ""
        return f"no {noun}{state} is named {listed((f'{t!r:.80}' for t in unknown), MOST_UNKNOWN)}"

    def hint(self, text: str) -> str:
        """Return a sentence on why an element is unusable or how it is spelt; empty if none."""
        if found := self.candidates(text):
            key = found[0]
            return f" {self.case.label(key)} is {self.absent[key]}." if key in self.absent else ""
        return suggest_element(text, self.spellings())

    def spellings(self) -> list[str]:
        """Return every key and name of the elements that can be used."""
        names = self.case.names
        return [*self.keys, *self._aliases, *(names[key] for key in self.keys if key in names)]

    def _index(self, match: Match) -> dict[str, list[str]]:
        if match not in self._indexes:
            keys, names = [*self.keys, *self.absent], self.case.names
            if match.by_name:
                pairs = [(names[key], key) for key in keys if key in names]
            else:
                pairs = [*((key, key) for key in keys), *self._aliases.items()]
            index = self._indexes[match] = defaultdict(list)
            for spelt, key in dict.fromkeys((match.of_element(text), key) for text, key in pairs):
                index[spelt].append(key)
        return self._indexes[match]


class BusNames(Names):
    """Looks up a case's buses. A whole number is tried as a bus number first, then as a name."""

    def __init__(self, case: Case) -> None:
        self.place = {f"bus {number}": k for k, number in enumerate(case.buses) if number != -1}
        super().__init__(case, self.place, absent={})

    def is_name(self, text: str) -> bool:
        """Return whether a bus has exactly this name."""
        return bool(self.fitting(text, EXACT_NAME))

    def named(self, texts: Sequence[str], lines: Sequence[int] = ()) -> list[int]:
        """Return each bus's position in the case, from its key or its name."""
        return [self.place[key] for key in self.require(texts, "bus", lines)]

    def positions(self, labels: Sequence[int | str], lines: Sequence[int] = ()) -> list[int]:
        """Return each bus's position in the case, from its number, its key or its name."""
        numbers = [label for label in labels if isinstance(label, int)]
        keys: dict[int | str, str] = {n: f"bus {n}" for n in numbers if f"bus {n}" in self.place}
        if named := [n for n in numbers if n not in keys and self.is_name(str(n))]:
            for number, key in keys.items():
                if self.fitting(str(number), EXACT_NAME) not in ([], [key]):
                    raise InputError(
                        f"{named[0]} is only the name of a bus, while {number} is the number of "
                        f"one bus and the name of another. Give each bus by its number."
                    )
        if all(label in keys for label in labels):  # avoids indexing the names of a large grid
            return [self.place[keys[label]] for label in labels]
        return self.named([keys.get(label, str(label)) for label in labels], lines)

    def _lacks(self, unknown: Sequence[str], noun: str) -> str:
        shown = (text if text.isdecimal() else f"{text!r:.80}" for text in unknown)
        return f"the case has no bus {listed(shown, MOST_UNKNOWN)}"
