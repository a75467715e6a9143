"""The program of a rank that `launch` started."""

import os
import sys
import threading
import time
from pathlib import Path

from pyomo_dana.engine.mpi.folder import Folder
from pyomo_dana.engine.mpi.job import world

# Open MPI also closes rank 0's input when it ends a failed job, and kills the rank within 2 s. The
# caller then still needs the folder.
_ORPHAN_WAIT = 4.0


def main(folder: Folder) -> None:
    rank = 0
    try:
        comm = world()
        if (rank := comm.rank) == 0:
            threading.Thread(target=_quit_with_caller, args=[folder], daemon=True).start()
        folder.sign_in(rank)
        piece, deadline, watched = folder.take(rank)
        watch = folder.tell if watched and rank == 0 else None
        folder.finish(rank, piece.run(comm, deadline, watch))
    except BaseException as error:  # noqa: BLE001 (the caller raises it)
        folder.fail(rank, error)
        os._exit(1)  # without MPI_Finalize, so that mpiexec ends the other ranks


def _quit_with_caller(folder: Folder) -> None:
    """Exit when the caller does, which closes the input that mpiexec forwards to rank 0."""
    while os.read(0, 1):
        pass
    time.sleep(_ORPHAN_WAIT)
    folder.remove()
    os._exit(1)


if __name__ == "__main__":
    main(Folder(Path(sys.argv[1])))
