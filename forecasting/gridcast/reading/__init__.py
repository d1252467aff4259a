"""The one reader of users' files. docs/files.md lists the forms that it knows."""

from gridcast.reading.options import ReadOptions
from gridcast.reading.reader import Reading, read_series

__all__ = ["ReadOptions", "Reading", "read_series"]
