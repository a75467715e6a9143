"""Runnable studies: `python -m cases.NAME` from the top of the checkout."""
