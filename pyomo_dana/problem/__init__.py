"""The dispatch problem as arrays: costs, rows, the solution and its certificate."""
