"""Speed and rounds beside the peers: `python -m benchmarks`."""
