"""Starts, joins and ends MPI jobs, and solves problems whose data are private to each rank."""
