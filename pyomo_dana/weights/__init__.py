"""Weights for the links of a graph. All of it is set-up: central, and before the run."""
