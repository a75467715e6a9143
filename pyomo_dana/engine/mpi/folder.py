"""The private folder through which a caller and the ranks that it started pass their data."""

import json
import os
import pickle
import re
import shutil
import time
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any

from pyomo_dana.engine.driver import MethodRun
from pyomo_dana.engine.mpi.pieces import Piece
from pyomo_dana.errors import InputError
from pyomo_dana.problem.solution import Record


class Folder:
    def __init__(self, path: Path) -> None:
        self.path, self.log, self._progress = path, path / "log", path / "progress"
        self._read = 0  # bytes of the progress

    def give(self, rank: int, piece: Piece, seconds: float, watched: bool) -> None:
        try:
            self._write(f"piece{rank}", (piece, time.time() + seconds, watched))
        except (pickle.PicklingError, TypeError, ValueError) as error:
            raise InputError(
                f"A cost function cannot be sent to another process: {error}. Keep open files, "
                "locks and the like out of it, or run the script under your own mpiexec."
            ) from None

    def take(self, rank: int) -> tuple[Piece, float, bool]:
        """Wait for a piece. Return it, its deadline on this process's clock, and `watched`."""
        while (given := self._load(f"piece{rank}")) is None:
            time.sleep(0.01)
        piece, deadline, watched = given
        return piece, deadline - time.time() + time.perf_counter(), watched

    def tell(self, record: Record) -> None:
        fields = record.iteration, record.rounds, record.cost, record.imbalance, record.phase
        with self._progress.open("a") as file:
            file.write(json.dumps(fields) + "\n")

    def news(self) -> list[Record]:
        """What has been told since the last call."""
        with self._progress.open("a+b") as file:
            file.seek(self._read)
            lines = [line for line in file if line.endswith(b"\n")]
        self._read += sum(map(len, lines))
        return [Record(*json.loads(line)) for line in lines]

    def finish(self, rank: int, outcome: MethodRun) -> None:
        self._write(f"outcome{rank}", outcome)

    def outcome(self, rank: int) -> Any:
        return self._load(f"outcome{rank}")

    def fail(self, rank: int, error: BaseException) -> None:
        """Not every exception survives pickling, so its text goes too."""
        self._write(f"traceback{rank}", "".join(traceback.format_exception(error)))
        with suppress(Exception):
            self._write(f"error{rank}", error)

    def error(self, rank: int) -> Exception | None:
        """What a rank raised, as it would have been raised in one process."""
        if (text := self._load(f"traceback{rank}")) is None:
            return None
        error = None
        with suppress(Exception):
            error = self._load(f"error{rank}")
        if not isinstance(error, Exception):
            error = RuntimeError(text.strip().splitlines()[-1])
        if not isinstance(error, InputError):
            error.add_note(f"It was raised in rank {rank}:\n{text}")
        return error

    def sign_in(self, rank: int) -> None:
        """Note this process, and the shared memory that MPICH leaves behind if it is killed."""
        segments = []
        with suppress(OSError):
            maps = Path("/proc/self/maps").read_text(errors="replace")
            segments = re.findall(r"(/dev/shm/mpich_shm_\w+)$", maps, re.MULTILINE)
        self._write(f"{rank}.rank", (os.getpid(), segments))

    def processes(self) -> dict[int, int]:
        """The rank of each process."""
        return {self._load(file.name)[0]: int(file.stem) for file in self.path.glob("*.rank")}

    def remove(self) -> None:
        for file in self.path.glob("*.rank"):
            for segment in self._load(file.name)[1]:
                Path(segment).unlink(missing_ok=True)
        shutil.rmtree(self.path, ignore_errors=True)

    def output(self) -> str:
        return self.log.read_text(errors="replace")

    def _write(self, name: str, value: object) -> None:
        """A reader sees the whole file, or none."""
        import cloudpickle

        draft = self.path / f"{name}.draft"
        with draft.open("wb") as file:
            cloudpickle.dump(value, file)
        draft.replace(self.path / name)

    def _load(self, name: str) -> Any:
        if not (self.path / name).exists():
            return None
        with (self.path / name).open("rb") as file:
            return pickle.load(file)
