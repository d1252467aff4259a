"""The Iberian market's files of marginal prices, which have no column names."""

from __future__ import annotations

from gridcast.reading.cells.numbers import is_number
from gridcast.reading.files.source import Source
from gridcast.reading.options import ReadOptions
from gridcast.reading.table import Table, padded

NAME = "OMIE's marginal prices"


def read(source: Source, options: ReadOptions) -> Table | None:
    """A row for each period, if the file is marked MARGINALPDBC."""
    if not any(cells[0].strip().upper().startswith("MARGINALPDBC") for _, cells in source.head[:10]):
        return None
    prices = [(line, padded(cells, 6)) for line, cells in source.rows() if is_number(cells[0])]
    # The two countries' prices part only while the link between them is full.
    coupled = all(cells[4] == cells[5] for _, cells in prices)
    countries = ["price in Spain and Portugal"] if coupled else ["Portugal", "Spain"]
    names = ["year", "month", "day", "period (Europe/Madrid)", *countries]
    rows = [(line, cells[: len(names)]) for line, cells in prices]
    return Table("it is marked MARGINALPDBC", names, rows, time={"year": 0, "month": 1, "day": 2, "period": 3})
