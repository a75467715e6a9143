"""Reads a time series of loads and availabilities, with its timestamps."""
