"""Layouts that anyone may write, and that are told by the table's shape."""
