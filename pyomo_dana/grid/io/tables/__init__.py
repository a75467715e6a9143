"""Reads the tables of units, storage, links, areas and contingencies."""
