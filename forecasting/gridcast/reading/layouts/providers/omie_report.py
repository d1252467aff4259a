"""The Iberian market's daily report: a title with the day, a row of periods, and a row for each price and volume."""

from __future__ import annotations

import re

from gridcast.reading.cells.dates import is_date, normalised, read_date, split_stamp
from gridcast.reading.files.source import Source
from gridcast.reading.options import ReadOptions
from gridcast.reading.table import Row, Table, padded, utc_stamp
from gridcast_schemas.durations import DAY
from gridcast_schemas.errors import GridcastError

NAME = "OMIE's daily report"
_TITLE = re.compile(r"\s*OM(IE|EL) - Mercado de electricidad", re.IGNORECASE)
_PERIOD = re.compile(r"\s*(H\d+Q[1-4]|H?\d+[ab]?)\s*", re.IGNORECASE)
_COUNTRIES = {"Spain": r"precio marginal.*espa|precio marginal \(", "Portugal": r"precio marginal.*portug"}

_Periods = dict[tuple[str, int], dict[str, str]]
"""For a day and a period of it, the values by the names of their rows."""


def read(source: Source, options: ReadOptions) -> Table | None:
    """A row for each period, if the file has OMIE's title and a row of periods."""
    head = [cells for _, cells in source.head[:10]]
    if not (any(_TITLE.match(cells[0]) for cells in head) and any(map(_period_count, head))):
        return None
    periods, lines = _periods(list(source.rows()))
    series = list(dict.fromkeys(name for values in periods.values() for name in values))
    names = ["date", "period (Europe/Madrid)", *series]
    rows = [
        (lines[day], [day, str(period), *(values.get(name, "") for name in series)])
        for (day, period), values in periods.items()
    ]
    prices = _price_columns(names)
    coupled = all(len({cells[place] for place in prices.values()}) == 1 for _, cells in rows)
    value = min(prices.values()) if prices and coupled else None
    time = {"stamp": 0, "period": 1}
    return Table("it has OMIE's title", names, rows, time, value, aliases=prices, point_is_decimal=False)


def _period_count(cells: list[str]) -> int:
    labels = [cell for cell in cells[1:] if cell.strip()]
    return len(labels) if not cells[0].strip() and all(map(_PERIOD.fullmatch, labels)) else 0


def _periods(rows: list[Row]) -> tuple[_Periods, dict[str, int]]:
    """Also the line at which each day begins, for reports may follow each other in one file."""
    periods: _Periods = {}
    lines: dict[str, int] = {}
    day, count = "", 0
    for line, cells in rows:
        if _TITLE.match(cells[0]):
            day, count = _delivery_day(line, cells), 0
            lines[day] = line
        elif _period_count(cells):
            count = _period_count(cells)
        elif day and any(cell.strip() for cell in cells[1:]):
            for period, cell in enumerate(padded(cells, count + 1)[1 : count + 1], start=1):
                periods.setdefault((day, period), {})[cells[0].strip()] = cell.strip()
    return periods, lines


def _delivery_day(line: int, title: list[str]) -> str:
    """The day of issue comes before it, within a cell of words."""
    for cell in filter(is_date, title[2:]):
        days = read_date(split_stamp(normalised(cell))[0])
        if "dmy" in days:
            return utc_stamp(days["dmy"] * DAY)[:10]
    raise GridcastError(f"line {line}: the title of this OMIE report has no day of delivery")


def _price_columns(names: list[str]) -> dict[str, int]:
    return {
        country: place
        for country, pattern in _COUNTRIES.items()
        for place, name in enumerate(names)
        if re.match(pattern, name, re.IGNORECASE)
    }
