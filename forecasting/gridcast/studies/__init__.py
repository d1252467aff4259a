"""Analyses that end in a report, and not in a stream: the distribution of wind, and probabilistic load flow."""
