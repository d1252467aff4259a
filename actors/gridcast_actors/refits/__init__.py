"""Runs refits as Ray tasks or in a local worker, and records when each new model took over.

A recovery repeats that. Slow models run here too. May import `telemetry`.
"""
