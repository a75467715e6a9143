"""Communication: graphs, their spectra, and the networks that count what is sent."""
