"""Runs a method on MPI: on ranks that it starts, or on those of the job that it is part of."""
