"""Areas that keep their grids private: one per MPI rank, joined only by their tie lines."""
