"""A stand-in for the model, for the demo, tests and benchmarks."""
