"""From a Pyomo model to a `Form`."""
