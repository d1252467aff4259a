"""Measurements of gridcast against its targets. docs/benchmarks.md has their methods and results."""
