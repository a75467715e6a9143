"""The default method for groups of agents that each share one balance."""
