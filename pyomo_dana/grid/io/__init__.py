"""The readers, which turn nets, case files and tables into a case and its profile."""
