"""The default interior-point (barrier) method for groups of agents with one balance each."""
