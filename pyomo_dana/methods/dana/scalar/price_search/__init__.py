"""The exact finish for one balance: a Newton search on the price, with no barrier."""
