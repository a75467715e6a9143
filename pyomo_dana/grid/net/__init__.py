"""pandapower nets: their tables in, their result tables out. pandapower itself is not needed."""
