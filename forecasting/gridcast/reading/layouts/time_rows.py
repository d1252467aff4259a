"""The usual layout: a row for each time, with or without a header."""

from __future__ import annotations

from gridcast.reading.files.source import Source
from gridcast.reading.header import table_under_header
from gridcast.reading.options import ReadOptions
from gridcast.reading.table import Table
from gridcast_schemas.errors import GridcastError

NAME = "a row for each time"


def read(source: Source, options: ReadOptions) -> Table:
    """The table that is in the file's rows. Raises `GridcastError` if there is none."""
    if source.xml is not None:
        raise GridcastError(
            f"this is XML with the root <{source.xml.tag[:60]}>, in no layout that gridcast knows; export it as CSV"
        )
    if source.json is not None and not source.head:
        raise GridcastError("the JSON holds no list of records, and no lists of times and values")
    return table_under_header("no other layout fits", source.rows(), source.point_is_decimal)
