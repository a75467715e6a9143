"""Agents that run as processes of their own, and follow a changing demand with no centre."""
