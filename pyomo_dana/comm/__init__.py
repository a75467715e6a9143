"""Communication between agents: graphs, their spectra, and networks that count messages."""
