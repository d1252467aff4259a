"""California's OASIS reports, whose column of values is MW, VALUE or PRC by the market."""

from __future__ import annotations

from gridcast.reading.files.source import Source
from gridcast.reading.header import table_under_header
from gridcast.reading.options import ReadOptions
from gridcast.reading.table import Table

NAME = "CAISO OASIS"
_ENDS = "INTERVALSTARTTIME_GMT", "INTERVALENDTIME_GMT"
_VALUES = "MW", "VALUE", "PRC"


def read(source: Source, options: ReadOptions) -> Table | None:
    """The report's own rows, in which any of the three names finds the values."""
    if not any(set(_ENDS) <= set(cells) for _, cells in source.head[:10]):
        return None
    table = table_under_header(f"it has the column {_ENDS[0]}", source.rows(), source.point_is_decimal)
    values = [place for place, name in enumerate(table.names) if name in _VALUES]
    if len(values) != 1 or not set(_ENDS) <= set(table.names):
        return None
    start, end = map(table.names.index, _ENDS)
    return table._replace(time={"stamp": start, "end": end}, value=values[0], aliases=dict.fromkeys(_VALUES, values[0]))
