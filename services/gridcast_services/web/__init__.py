"""The read-only HTTP port: API, metrics and dashboard."""
