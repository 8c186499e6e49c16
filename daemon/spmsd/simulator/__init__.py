"""A simulated instrument, for the demo, the tests and the benchmarks."""
