"""Output files. Each is checked before any work, and replaced whole or not at all."""

from __future__ import annotations

import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pyomo_dana.errors import InputError


def check_target(path: Path, suffixes: Iterable[str], inputs: Iterable[str | None] = ()) -> None:
    """Refuse a file that cannot or must not be written."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name must end in one of {', '.join(suffixes)}.")
    if not os.path.isdir(path.parent):
        raise InputError(f"{path}: the folder {path.parent} does not exist.")
    if os.path.exists(path) and not (path.is_file() and os.access(path, os.W_OK)):
        raise InputError(f"{path}: it is read-only, or not a regular file.")
    if os.path.exists(path) and any(n and os.path.exists(n) and path.samefile(n) for n in inputs):
        raise InputError(f"{path}: that is an input file. Choose another name for the output.")
    with _draft(path) as draft:
        draft.touch(exist_ok=False)
        # This finds a name that is too long, and on Windows a workbook that Excel has open.
        with suppress(FileNotFoundError):
            path.open("r+b").close()


def write_file(path: str | os.PathLike[str], suffix: str, content: Callable[[], bytes]) -> None:
    """Check ``path``, and only then produce its ``content`` and write it."""
    check_target(Path(path), [suffix])
    replace_file(Path(path), content())


def replace_file(path: Path, content: bytes) -> None:
    """Write beside ``path``, then rename, so that a failure leaves the old file whole."""
    target = Path(os.path.realpath(path))
    with _draft(path) as draft:
        with draft.open("xb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)


@contextmanager
def _draft(path: Path) -> Iterator[Path]:
    """Return an unused name in the same folder. ``tempfile`` would restrict the permissions."""
    draft = Path(os.path.realpath(path)).with_name(f".dana-{os.urandom(16).hex()}")
    try:
        yield draft
    except OSError as error:
        raise InputError(f"{path}: it cannot be written: {error.strerror}.") from None
    finally:
        with suppress(OSError):
            draft.unlink()
