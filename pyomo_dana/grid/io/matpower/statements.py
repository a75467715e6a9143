"""Split MATLAB text into statements, in one pass."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from heapq import heapreplace

from pyomo_dana.errors import InputError

_OUTSIDE = re.compile(r"""[%#'"()\[\]{};,\n]|\.\.\.""")
_INSIDE = (*"""%#'"()[]{}""", "...")
_COMMENT_LINES = re.compile(r"(?:[ \t]*(?:[%#].*)?\n)*")
_STRING = re.compile(r"""'[^'\n]*(?:''[^'\n]*)*'|"[^"\n]*(?:""[^"\n]*)*\"""")
_BLOCK_MARK = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)


@dataclass(frozen=True)
class Statement:
    """A statement without comments and continuations, and the line it starts on."""

    line: int
    text: str


class _Finder:
    """Finds the next of some symbols. Over a table of numbers it is far faster than a regex."""

    def __init__(self, text: str, symbols: Sequence[str]) -> None:
        self._text, self._ahead = text, sorted((-1, symbol) for symbol in symbols)

    def first(self, position: int) -> tuple[int, str]:
        """Return the first symbol from ``position`` on with its place, which may be the end."""
        while self._ahead[0][0] < position:
            symbol = self._ahead[0][1]
            at = self._text.find(symbol, position)
            heapreplace(self._ahead, (len(self._text) if at < 0 else at, symbol))
        return self._ahead[0]


def statements(text: str) -> Iterator[Statement]:
    """Yield the statements of ``text``, whose lines end in line feeds."""
    text = _without_block_comments(text) + "\n"
    pieces: list[str] = []
    position = start = depth = 0
    line, in_brackets = 1, _Finder(text, _INSIDE)
    while True:
        if depth:
            at, symbol = in_brackets.first(position)
        else:
            if not pieces and (comments := _COMMENT_LINES.match(text, position)):
                position = comments.end()
                line, start = line + text.count("\n", start, position), position
            mark = _OUTSIDE.search(text, position)
            at, symbol = (mark.start(), mark.group()) if mark else (len(text), "")
        if at == len(text):
            break
        pieces.append(text[position:at])
        position = at + len(symbol)
        if symbol in "%#":
            position = text.index("\n", position)
        elif symbol == "...":
            pieces.append(" ")
            position = text.index("\n", position) + 1
        elif symbol in ";,\n":
            if statement := "".join(pieces).strip():
                yield Statement(line, statement)
            line += text.count("\n", start, position)
            pieces, start = [], position
        elif symbol in "'\"" and (string := _string_at(text, at)):
            pieces.append(string)
            position = at + len(string)
        else:
            depth = max(depth + (symbol in "([{") - (symbol in ")]}"), 0)
            pieces.append(symbol)
    if depth or "".join(pieces).strip():
        raise InputError(f"line {line}: this statement never ends. Is the file cut short?")


def _string_at(text: str, position: int) -> str:
    """Return the string that starts at ``position``; empty if the quote is a transpose."""
    before = text[position - 1]
    if text[position] == "'" and (before.isalnum() or before in "_)]}.'"):
        return ""
    match = _STRING.match(text, position)
    return match.group() if match else ""


def _without_block_comments(text: str) -> str:
    if "%{" not in text and "#{" not in text:
        return text
    kept = []
    position = depth = 0
    for mark in _BLOCK_MARK.finditer(text):
        stretch = text[position : mark.start()]
        kept.append("\n" * stretch.count("\n") if depth else stretch)
        depth = depth + 1 if mark.group(1) == "{" else max(depth - 1, 0)
        position = mark.end()
    return "".join(kept) + ("" if depth else text[position:])
