"""Parquet files and Excel workbooks, as rows of text cells."""

from __future__ import annotations

import io
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from typing import Any

from gridcast.reading.table import Row, filled
from gridcast_schemas.errors import GridcastError, one_line


def parquet_frame(data: bytes) -> Any:
    """A Parquet file as a pandas frame, with an index of times as a column."""
    import pandas as pd

    try:
        frame = pd.read_parquet(io.BytesIO(data))
    except (ValueError, OSError) as error:
        raise GridcastError(f"the Parquet file is damaged: {one_line(error)}") from None
    timed = isinstance(frame.index, pd.DatetimeIndex)
    return frame.reset_index(drop=not timed and frame.index.names == [None])


def frame_rows(frame: Any) -> Iterator[Row]:
    """The names of a pandas frame's columns, and then its rows."""
    yield 1, [str(name) for name in frame.columns]
    cells = frame.astype(str).where(frame.notna(), "")
    yield from enumerate(map(list, cells.itertuples(index=False)), start=2)


def main_sheet(data: bytes) -> tuple[str, list[Row]]:
    """The title and the rows of the sheet that holds a workbook's data."""
    import openpyxl

    try:
        workbook = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheets = {}
        for sheet in workbook.worksheets:
            sheet.reset_dimensions()  # some writers record them wrongly
            rows = ([_cell_text(cell) for cell in row] for row in sheet.iter_rows(values_only=True))
            sheets[sheet.title] = list(filled(enumerate(rows, start=1)))
    except Exception as error:  # openpyxl has no error type of its own
        raise GridcastError(f"the workbook cannot be read: {one_line(error)}") from None
    title = max(sheets, key=lambda name: len(sheets[name]))
    rivals = [name for name, rows in sheets.items() if 2 * len(rows) > len(sheets[title])]
    if len(rivals) > 1:
        raise GridcastError(f"the workbook has several sheets of data ({', '.join(rivals)}); save one alone")
    return title, sheets[title]


def _cell_text(cell: object) -> str:
    if isinstance(cell, datetime):
        # Excel keeps times as fractions of a day, a few microseconds off.
        return (cell + timedelta(milliseconds=500)).replace(microsecond=0).isoformat()
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return cell.isoformat() if isinstance(cell, date | time) else "" if cell is None else str(cell)
