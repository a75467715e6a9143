"""The default interior-point method for vector agents, several balances and nonlinear rows."""
