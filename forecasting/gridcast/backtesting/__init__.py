"""Runs a stream over a recorded series, scores it, and writes the files and reports."""
