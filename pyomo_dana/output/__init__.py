"""Text for a terminal, and files that are written safely."""
