"""Reads a file of values that replace earlier ones."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from gridcast.arrays import Array
from gridcast.reading.options import ReadOptions
from gridcast.reading.reader import read_series
from gridcast.reading.result import Reading
from gridcast.timeseries.series import KNOWN_AT, Ticks
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.settings import StreamSettings

_FEWEST_REGULAR, _REGULAR_SHARE = 3, 0.5


def regular_step(ticks: Ticks) -> float:
    """The seconds between most of the ticks, if none is closer to the next. 0 if they are few or scattered."""
    gaps = np.diff(ticks.seconds).round(3)
    shortest = gaps == gaps.min(initial=np.inf)
    return float(gaps.min()) if shortest.sum() >= _FEWEST_REGULAR and shortest.mean() > _REGULAR_SHARE else 0.0


def stamped_for(reading: Reading, settings: StreamSettings, path: Path) -> Ticks:
    """The file's values, stamped as the stream's ticks are. Raises `GridcastError` if it does not tell how."""
    if settings.sampling == "counter" or (settings.sampling == "hold" and reading.lengths is None):
        return reading.ticks  # a reading or a change has one time, and no interval
    if reading.label != settings.label and reading.lengths is None and not regular_step(reading.ticks):
        raise GridcastError(
            f"{path}: its stamps mark the {reading.label} of intervals whose length it does not show, "
            f"and the stream's mark the {settings.label}; give the stream's own stamps, with --label {settings.label}"
        )
    return reading.labelled(settings.label)


def read_versions(path: Path, options: ReadOptions, settings: StreamSettings) -> Array:
    """(3, revisions) The time and the value of each row, and the time in its column `known_at`."""
    reading = read_series(path, options._replace(known=(), versioned=True))
    recording = reading.recording(reading.label)._replace(ticks=stamped_for(reading, settings, path))
    versions, written = recording.versions(KNOWN_AT), np.nansum(np.abs(reading.inputs[KNOWN_AT]))
    # Irradiation has become irradiance, and its later versions must too.
    versions[1] *= np.nansum(np.abs(reading.ticks.values)) / written if written else 1
    return versions
