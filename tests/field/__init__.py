"""Agents that run as processes of their own."""
