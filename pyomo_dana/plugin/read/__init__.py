"""Reads a Pyomo model into a `Form`."""
