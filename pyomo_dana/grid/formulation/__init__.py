"""The optimisation model of a study: one function per kind of constraint, in sparse arrays."""
