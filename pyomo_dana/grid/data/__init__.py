"""A grid as data: the case, its costs and names, its topology, and its DC power flow."""
