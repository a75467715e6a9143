"""What is to be solved: a case with its scenario, horizon, areas and contingencies."""
