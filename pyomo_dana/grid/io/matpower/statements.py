"""Split MATLAB text into statements, in one pass."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

from pyomo_dana.errors import InputError

_OUTSIDE = re.compile(r"""[%#'"()\[\]{};,\n]|\.\.\.""")
_INSIDE = re.compile(r"""[%#'"()\[\]{}]|\.\.\.""")
_STRING = re.compile(r"""'[^'\n]*(?:''[^'\n]*)*'|"[^"\n]*(?:""[^"\n]*)*\"""")
_BLOCK_MARK = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)


@dataclass(frozen=True)
class Statement:
    """A statement without comments and continuations, and the line it starts on."""

    line: int
    text: str


def statements(text: str) -> Iterator[Statement]:
    """Yield the statements of ``text``, whose lines end in line feeds."""
    text = _without_block_comments(text) + "\n"
    pieces: list[str] = []
    position = start = depth = 0
    line = 1
    while mark := (_INSIDE if depth else _OUTSIDE).search(text, position):
        pieces.append(text[position : mark.start()])
        symbol, position = mark.group(), mark.end()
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
        elif symbol in "'\"" and (string := _string_at(text, mark.start())):
            pieces.append(string)
            position = mark.start() + len(string)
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
