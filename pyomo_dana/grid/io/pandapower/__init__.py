"""Reads a pandapower net, in memory or from its JSON and Excel files."""
