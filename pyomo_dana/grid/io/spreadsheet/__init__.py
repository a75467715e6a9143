"""Reads any table from CSV, xlsx or a DataFrame: encodings, headers, units and numbers."""
