"""The generators and oracles that the tests and the benchmarks share."""
