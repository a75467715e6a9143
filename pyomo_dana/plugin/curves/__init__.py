"""Smooth costs of one variable: their derivatives, and the proof that they are convex."""
