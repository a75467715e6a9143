"""Reads MATPOWER cases from scripts, MAT-files, workbooks and PYPOWER dicts."""
