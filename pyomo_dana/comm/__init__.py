"""How agents exchange messages: graphs, their spectra, and the networks that count what is sent."""
