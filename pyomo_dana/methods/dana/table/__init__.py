"""The barrier for units that share a few dense rows, on a star around the grid's operator."""
