"""The default method for agents that hold vectors, for several balances, and for nonlinear rows."""
