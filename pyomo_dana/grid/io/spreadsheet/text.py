"""The one place where a file's bytes are read and decoded."""

from __future__ import annotations

import codecs
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pyomo_dana.errors import InputError

MAX_BYTES = 200_000_000

_PICKLE_SUFFIXES = (".p", ".pkl", ".pickle")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# For the bytes that are not UTF-8, which surrogateescape keeps at 0xDC80 and up.
_WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(0x80, 0x100)}


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Start the message of any InputError with the file that it is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def is_path(given: object) -> bool:
    """Return whether ``given`` is or looks like a file's path, rather than a number or a word."""
    if isinstance(given, str):
        return os.path.isfile(given) or bool(re.search(r"[/\\]|\.[A-Za-z]", given))
    return isinstance(given, os.PathLike)


def read_bytes(path: Path) -> bytes:
    """Return the content of a regular file that is within the size limit and not a pickle."""
    try:
        if not path.is_file():
            raise InputError("It is not a regular file." if path.exists() else "No such file.")
        check_size(path.stat().st_size)
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"It cannot be read: {error.strerror}.") from None
    if path.suffix.lower() in _PICKLE_SUFFIXES or re.match(rb"\x80[\x02-\x05]", data):
        raise InputError(
            "Pickles are refused, because loading one can run any code. If you trust it, open "
            "it in pandapower and save it with to_json."
        )
    if not data:
        raise InputError("The file is empty.")
    return data


def check_size(size: int, what: str = "The file has") -> None:
    """Refuse more bytes than the limit."""
    if size > MAX_BYTES:
        raise InputError(f"{what} more than {MAX_BYTES // 10**6} MB, which is the limit.")


def is_unicode(data: bytes) -> bool:
    """Return whether ``decode`` can read ``data`` without guessing a code page."""
    try:
        data.decode(_encoding(data))
    except UnicodeDecodeError:
        return False
    return True


def _encoding(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and (head := data[:200]).count(0) * 4 > len(head):
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return encoding


def decode(data: bytes) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or a Windows code page, and end all lines with line feeds."""
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        # Code pages agree on digits and punctuation, so a wrong guess can only garble a name.
        text = data.decode(errors="surrogateescape").translate(_WINDOWS_1252)
    if "\0" in text:
        raise InputError("It is not a text file, or it is damaged.")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
