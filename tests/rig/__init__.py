"""What tests and benchmarks stand on: simulated series, real servers, and engines to break."""
