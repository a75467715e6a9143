"""Power grids: from a net or a case file to a dispatch or a Pyomo model, and the results back."""
