"""Containers: from bytes to text, rows of cells, JSON or XML. Nothing here knows what a cell means."""
