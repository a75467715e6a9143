"""Areas that keep their own grids: one an MPI rank, joined only by their ties."""
