"""Text with a row on each line: what separates its cells, and the cells."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from gridcast.reading.cells.dates import is_date
from gridcast.reading.cells.numbers import is_number
from gridcast.reading.columns import mostly
from gridcast.reading.table import Row
from gridcast.reading.values.units import is_quantity
from gridcast_schemas.errors import GridcastError

DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
"""In order of preference: a file with semicolons may well have a comma in every row too."""
_SNIFFED_LINES = 200
_RUNS_ON = re.compile(r"\d:\d\d.*([;|\t]|,(?!\d+(Z|[+-][\d:]+)?$))")
"""A time of day with further cells after it."""


def delimiter_of(text: str) -> str:
    """The character between the cells; a space if there is no other."""
    if declared := re.match(r'"?sep=(.)', text, re.IGNORECASE):
        return declared[1]
    uncommented = (line for line in text[: 1 << 20].splitlines() if line.strip() and not line.startswith("#"))
    lines = [line for line in islice(uncommented, _SNIFFED_LINES) if re.search(r"[\s;|,]", line)]
    # Under a preamble that is longer than the data, only the lines of figures tell.
    figures = [line for line in lines if 3 * sum(map(str.isdigit, line)) > len(line)]
    return _usual_delimiter(lines) or _usual_delimiter(figures) or " "


def _usual_delimiter(lines: list[str]) -> str | None:
    later = lines[len(lines) // 2 :]  # below any title
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in later]
    usual = [each for each in DELIMITERS if 2 * sum(each in line for line in unquoted) > len(later)]
    # An id may hold another delimiter, as `grid|feed` does.
    parting = [each for each in usual if len(usual) > 1 and _parts_time_from_value(later, each)]
    return next(iter(parting + usual), None)


def _parts_time_from_value(lines: list[str], delimiter: str) -> bool:
    def is_whole(cell: str) -> bool:
        return is_number(cell) or is_quantity(cell) or (is_date(cell) and not _RUNS_ON.search(cell))

    def has_both(line: str) -> bool:
        cells = [cell.strip(' "') for cell in line.split(delimiter)]
        # Commas also cut decimal numbers in two, which leaves figures but no whole stamp.
        timed = any(is_whole(cell) and (is_date(cell) or len(cell) >= 10) for cell in cells)
        return timed and sum(map(is_whole, cells)) >= 2

    return mostly(lines, has_both)


def text_rows(text: str, delimiter: str) -> Iterator[Row]:
    """The cells of each line, with quotes as in CSV."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error as error:
        raise GridcastError(f"line {reader.line_num}: {error}; is a quote left open?") from None
