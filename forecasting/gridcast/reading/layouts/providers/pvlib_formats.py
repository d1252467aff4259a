"""Formats without column names, which pvlib knows: NOAA SURFRAD and the University of Oregon's SRML."""

from __future__ import annotations

import re
import tempfile
from pathlib import Path
from typing import Any

from gridcast.reading.files.source import Source
from gridcast.reading.files.workbooks import frame_rows
from gridcast.reading.options import Label, ReadOptions
from gridcast.reading.table import Table
from gridcast_schemas.errors import GridcastError, one_line

NAME = "SURFRAD or SRML"
_SURFRAD = re.compile(r"\s*[^\n]+\n\s*-?[\d.]+\s+-?[\d.]+\s+-?\d+\s+m\s+version\s+\d", re.IGNORECASE)
_SRML = re.compile(r"\s*\d{5}\t(?:19|20)\d\d(?:\t\d{4}\t0)+\s*\n")


_LABELS: dict[str, Label] = {"SURFRAD": "end", "SRML": "start"}
"""pvlib moves SRML's stamps to the start of their interval, and leaves SURFRAD's at the end."""


def read(source: Source, options: ReadOptions) -> Table | None:
    """The station's table, if the text begins as SURFRAD's or SRML's does."""
    head = source.text[:4096]
    name = "SURFRAD" if _SURFRAD.match(head) else "SRML" if _SRML.match(head) else None
    if name is None:
        return None
    rows = frame_rows(_frame(name, source.text, head))
    _, names = next(rows)
    return Table(f"it begins with the head of a {name} station", names, rows, time={"stamp": 0}, label=_LABELS[name])


def _frame(name: str, text: str, head: str) -> Any:
    from pvlib import iotools

    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, "plain.txt")
        plain.write_text("\n".join(filter(str.strip, text.splitlines())), encoding="ascii", errors="replace")
        try:
            frame = iotools.read_surfrad(plain)[0] if name == "SURFRAD" else iotools.read_srml(plain)
        except (ValueError, IndexError, KeyError, TypeError) as error:
            raise GridcastError(f"it looks like a {name} file, but cannot be read: {one_line(error)}") from None
    if name == "SURFRAD":
        frame = frame.drop(columns=["year", "jday", "month", "day", "hour", "minute", "dt"], errors="ignore")
    frame = frame.drop(columns=[column for column in frame if str(column).endswith("_flag")])
    # Users may know a column by pvlib's name or by the provider's.
    if name == "SURFRAD":
        own = {ours: theirs for theirs, ours in iotools.surfrad.VARIABLE_MAP.items()}
    else:
        own = dict(zip(frame.columns, head.split(None, 2)[2].partition("\n")[0].split()[::2], strict=False))
    frame = frame.rename(columns={ours: f"{ours} ({theirs})" for ours, theirs in own.items() if ours != theirs})
    return frame.rename_axis("time").reset_index()
