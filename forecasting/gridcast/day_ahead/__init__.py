"""Streams that issue once a day, at a gate, for the whole of the next local day."""
