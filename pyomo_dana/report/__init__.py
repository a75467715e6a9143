"""Plots, and the comparisons of DANA with Ipopt and with the other distributed methods."""
