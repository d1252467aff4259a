"""Opens a file of any supported format, for the layouts to look at."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from gridcast.reading.files.delimited import DELIMITERS, delimiter_of, text_rows
from gridcast.reading.files.encodings import decode_sheet
from gridcast.reading.files.foreign import refuse_foreign
from gridcast.reading.files.json_tables import json_document, json_rows
from gridcast.reading.files.unpacking import ZIP, unpacked
from gridcast.reading.files.workbooks import frame_rows, main_sheet, parquet_frame
from gridcast.reading.files.xml_trees import xml_root
from gridcast.reading.table import Row, filled

_HEAD_ROWS = 100


@dataclass
class Source:
    """An opened file, in each of the forms that it has."""

    format: str
    """In words for the user."""
    cells: Callable[[], Iterable[Row]] = list
    text: str = ""
    """Of delimited text alone."""
    json: Any = None
    """With its numbers as text."""
    xml: Element | None = None
    point_is_decimal: bool = True
    """Whether 1.234 can be trusted to be less than two."""

    def rows(self) -> Iterator[Row]:
        """The rows that are not blank, from the first. JSON has those of its largest table, and XML has none."""
        return filled(self.cells())

    @cached_property
    def head(self) -> list[Row]:
        """The first hundred of `rows`."""
        return list(islice(self.rows(), _HEAD_ROWS))


def open_source(path: Path, wanted: Sequence[str] = ()) -> Source:
    """Opens text, JSON, XML, Parquet or xlsx, compressed or not. The content tells the format, and never the name.

    `wanted` are names and values that the file should hold, which tell a legacy encoding.
    """
    data = unpacked(path)
    refuse_foreign(data)
    if data.startswith(b"PAR1"):
        return Source("Parquet", partial(frame_rows, parquet_frame(data)))
    if data.startswith(ZIP):
        title, rows = main_sheet(data)
        return Source(f"xlsx, sheet {title!r}", rows.copy)
    text, encoding = decode_sheet(data, wanted)
    if (document := json_document(text)) is not None:
        return Source("JSON", json_rows(document).copy, json=document)
    if (root := xml_root(text)) is not None:
        return Source("XML", xml=root)
    delimiter = delimiter_of(text)
    described = f"text, {encoding}, separated by {DELIMITERS.get(delimiter, 'spaces')}"
    return Source(described, partial(text_rows, text, delimiter), text, point_is_decimal=delimiter != ";")
