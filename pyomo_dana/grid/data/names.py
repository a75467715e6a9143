"""Finds the element that a user's text refers to, by its key or by its name.

A key is our label, such as ``gen 3``, and a name is the user's own, such as ``Wind North``.
"""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

from pyomo_dana.errors import InputError, listed, suggest_element
from pyomo_dana.grid.data.case import Case

MOST_UNKNOWN = 30  # names in one message
_LONGEST = 200  # characters of a name that count


def exact(text: str) -> str:
    """The text with its white space folded."""
    return " ".join(unicodedata.normalize("NFC", text[:_LONGEST]).split())


def loose(text: str) -> str:
    """Letters and digits in lower case. Numbers stay apart, for ``PV 1-1`` is not ``PV 11``."""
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
# In the order in which they are tried. A key wins over a name that is spelt as closely.
MATCHES = (
    EXACT_KEY,
    EXACT_NAME,
    *(Match(by_name, form, loose) for by_name in (False, True) for form in (loose, _bare)),
)


class Names:
    """The elements that one input may refer to. ``notes`` collects warnings for the user."""

    def __init__(
        self,
        case: Case,
        keys: Iterable[str],
        absent: Mapping[str, str] | None = None,
        aliases: Mapping[str, str] | None = None,
    ) -> None:
        """``absent`` says why an element cannot be used, and ``aliases`` are further keys."""
        self.case, self.keys = case, list(dict.fromkeys(keys))
        self.absent = case.absent if absent is None else absent
        self.notes: list[str] = []
        self._aliases = aliases or {}
        self._matches: Sequence[Match] = MATCHES
        self._warned: set[bool] = set()
        self._indexes: dict[Match, dict[str, list[str]]] = {}

    @classmethod
    def of_units(cls, case: Case) -> Names:
        """The units that are dispatched, each spelt exactly."""
        names = cls(case, (unit.key for unit in case.units))
        names._matches = EXACT_KEY, EXACT_NAME
        return names

    def fitting(self, text: str, match: Match) -> list[str]:
        """The keys of the elements that fit ``text`` in this way, absent ones included."""
        spelt = match.of_text(text)
        # Loosening drops signs and points, which would make the name 1 fit -1.
        if not spelt or (match.by_name and match.of_text is loose and spelt.isdecimal()):
            return []
        return self._index(match).get(spelt, [])

    def candidates(self, text: str) -> list[str]:
        """The keys of the elements that fit ``text`` best."""
        return next(filter(None, (self.fitting(text, match) for match in self._matches)), [])

    def find(self, text: str) -> str | None:
        """The key of the one element that ``text`` refers to, or None if none can be used."""
        return self.choose(text, self.candidates(text))

    def choose(self, text: str, found: Sequence[str]) -> str | None:
        """The only one of ``found``, unless it is absent. Several are an error."""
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
                self._warned.add(by_name)  # one example tells of a whole list that is named so
                how, other = (
                    ("key", "the name of") if by_name else ("name of", "spelt like the key")
                )
                self.notes.append(
                    f"{text!r:.80} is read as the {how} {found[0]}, though it is also {other} "
                    f"{listed(others)}."
                )
        return found[0]

    def require(self, texts: Sequence[str], noun: str, lines: Sequence[int] = ()) -> list[str]:
        """The key for each text, which stand on these ``lines`` if they come from a table."""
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
        """A sentence on why that element cannot be used or on how it is spelt; empty if none."""
        if found := self.candidates(text):
            key = found[0]
            return f" {self.case.label(key)} is {self.absent[key]}." if key in self.absent else ""
        return suggest_element(text, self.spellings())

    def spellings(self) -> list[str]:
        """Every key and name of the elements that can be used."""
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
    """The buses of a case. A whole number is a bus's own number before it is a name."""

    def __init__(self, case: Case) -> None:
        self.place = {f"bus {number}": k for k, number in enumerate(case.buses) if number != -1}
        super().__init__(case, self.place, absent={})

    def is_name(self, text: str) -> bool:
        """Whether a bus has exactly this name."""
        return bool(self.fitting(text, EXACT_NAME))

    def named(self, texts: Sequence[str], lines: Sequence[int] = ()) -> list[int]:
        """The position in the case of each bus, from its key or its name."""
        return [self.place[key] for key in self.require(texts, "bus", lines)]

    def positions(self, labels: Sequence[int | str], lines: Sequence[int] = ()) -> list[int]:
        """The position in the case of each bus, from its number, its key or its name."""
        numbers = [label for label in labels if isinstance(label, int)]
        keys: dict[int | str, str] = {n: f"bus {n}" for n in numbers if f"bus {n}" in self.place}
        if named := [n for n in numbers if n not in keys and self.is_name(str(n))]:
            for number, key in keys.items():
                if self.fitting(str(number), EXACT_NAME) not in ([], [key]):
                    raise InputError(
                        f"{named[0]} is only the name of a bus, while {number} is the number of "
                        f"one bus and the name of another. Give each bus by its number."
                    )
        if all(label in keys for label in labels):  # spares a large grid the index of its names
            return [self.place[keys[label]] for label in labels]
        return self.named([keys.get(label, str(label)) for label in labels], lines)

    def _lacks(self, unknown: Sequence[str], noun: str) -> str:
        shown = (text if text.isdecimal() else f"{text!r:.80}" for text in unknown)
        return f"the case has no bus {listed(shown, MOST_UNKNOWN)}"
