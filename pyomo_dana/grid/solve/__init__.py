"""Solves a study: runs of the engine, N-1 screening, and the explanation of infeasibility."""
