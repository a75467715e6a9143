"""What the package raises and warns, and the phrases that its messages share."""

import re
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

# A word with fewer letters is never taken for a typing error: "unit A" is not a misspelt "unit B".
_SHORTEST_WORD = 4


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy."""


class DispatchWarning(UserWarning):
    """Something about the input or the result that a user should know."""


class OutOfMemoryError(InputError, MemoryError):
    """The problem needs more memory than the process can get."""


@contextmanager
def explaining_memory(remedy: str) -> Iterator[None]:
    """Turn running out of memory into an error with a ``remedy``."""
    try:
        yield
    except OutOfMemoryError:
        raise
    except MemoryError as error:
        traceback.clear_frames(error.__traceback__)  # the frames would keep their arrays in memory
        raise OutOfMemoryError(f"There is not enough memory for this problem. {remedy}") from None


def suggest(word: object, choices: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" for the nearest choice, or "" if none is near."""
    by_lower = {choice.lower(): choice for choice in choices}
    near = get_close_matches(str(word).lower(), by_lower, n=1)
    return f" Did you mean {by_lower[near[0]]!r}?" if near else ""


def suggest_element(text: str, names: Iterable[str]) -> str:
    """Like ``suggest``, but only for a typing error, so that it never points to another element.

    All numbers and short words must be the same, and a word that some name has is no typing error.
    """
    spelt = {name: _words(name) for name in names}
    own, known = _words(text), {word for words in spelt.values() for word in words}

    def is_misspelt(word: str, other: str) -> bool:
        is_long = min(len(word), len(other)) >= _SHORTEST_WORD and (word + other).isalpha()
        is_numeral = not (word + other).strip("ivx")
        return is_long and not is_numeral and word not in known and is_one_edit(word, other)

    near = [
        name
        for name, words in spelt.items()
        if len(words) == len(own)
        and all(a == b or is_misspelt(a, b) for a, b in zip(own, words, strict=True))
    ]
    return f" Did you mean {near[0]!r}?" if len(near) == 1 and near[0] != text else ""


def _words(text: str) -> list[str]:
    return re.findall(r"\d+|[^\W\d_]+", text.lower())


def is_one_edit(word: str, other: str) -> bool:
    """Whether one letter is added, left out, changed, or swapped with the next."""
    same = next(
        (k for k, pair in enumerate(zip(word, other, strict=False)) if len(set(pair)) > 1), None
    )
    if same is None:
        return abs(len(word) - len(other)) == 1
    a, b = word[same:], other[same:]
    return a[1:] in (b, b[1:]) or a == b[1:] or a == b[1::-1] + b[2:]


def listed(names: Iterable[object], most: int = 5) -> str:
    """Join the first few names, and count the rest."""
    names = list(names)
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + rest
