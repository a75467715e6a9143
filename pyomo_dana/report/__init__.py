"""What a person reads: the iteration log, tables, plots and the comparison with Ipopt."""
