import sys


def end_job_at_uncaught_exceptions() -> None:
    if "mpi4py.MPI" in sys.modules:
        from pyomo_dana.engine.ranks import job

        job.abort_at_uncaught_exceptions()
