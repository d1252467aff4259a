"""Reads the file that a stream's `history` setting names."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from gridcast.timeseries.series import Recording
from gridcast_schemas.settings import StreamSettings


def read_history(settings: StreamSettings, say: Callable[[str], None]) -> Recording | None:
    """Reads the stream's past values and known inputs from its `history` file. None if it names no file.

    `say` is given a line for each thing that the reader has left out, converted or assumed.
    """
    if settings.history is None:
        return None
    from gridcast.reading.options import ReadOptions
    from gridcast.reading.reader import read_series  # needs pandas, which most shards never load

    options = ReadOptions(
        value_column=settings.history_column,
        where=settings.history_where,
        minus=settings.history_minus,
        kind=settings.kind,
    )
    reading = read_series(Path(settings.history), options.for_stream(settings)._replace(known=settings.known))
    for note in reading.remarks("the setting timezone"):
        say(f"{settings.history}: {note}")
    return reading.recording(settings.label)
