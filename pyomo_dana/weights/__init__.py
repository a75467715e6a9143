"""Weights for the links of a graph. They are computed centrally, before the run."""
