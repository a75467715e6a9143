"""The one home of MPI jobs: starting, joining and ending them, and the entry for private data."""
