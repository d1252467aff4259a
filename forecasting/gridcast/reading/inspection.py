"""How a file was understood, as rows of a topic and a text."""

from __future__ import annotations

from datetime import UTC, datetime

import numpy as np

from gridcast.arrays import Array
from gridcast.quality.outliers import named
from gridcast.quality.polarity import REVERSED, mostly_negative
from gridcast.quality.screening import TickScreen
from gridcast.reading.columns import listing
from gridcast.reading.noon import noon_warning
from gridcast.reading.result import Reading
from gridcast.timeseries.limits import LOGGER_CODES, Limits
from gridcast.timeseries.sampling.resemblance import resemblances
from gridcast_schemas.durations import Duration
from gridcast_schemas.settings import stream_settings

_FLAT_TICKS = 12


def describe(
    reading: Reading, kind: str | None, latitude: float | None = None, longitude: float | None = None
) -> list[list[str]]:
    """Returns [topic, text] rows on a file's format, times, gaps and suspect values.

    With a `kind`, values that cannot be of that kind are suspect; without one, loggers' codes are. With
    coordinates, so is a solar series whose noon is not the sun's.
    """
    seconds, values = reading.ticks
    steps, present = reading.ticks.steps(), ~np.isnan(values)
    if kind:
        screen = Limits(stream_settings({"kind": kind})).screen
        impossible = present & np.isnan([screen(value) for value in values.tolist()])
    else:
        impossible = np.isin(values, list(LOGGER_CODES))
    outlying = _outliers(seconds, np.where(impossible, np.nan, values), kind)
    sound = values[present & ~impossible & ~outlying]
    suspects = resemblances(reading.ticks, kind)
    if impossible.any():
        first = impossible.argmax()
        what = f"cannot be {kind}, and count as missing" if kind else "look like a logger's code for missing"
        suspects.append(
            f"{impossible.sum():,} values {what}; the first is {values[first]:g} at {_when(seconds[first])}"
        )
    if outlying.any():
        suspects.append(named(list(zip(seconds[outlying].tolist(), values[outlying].tolist(), strict=True))))
    if kind in ("irradiance", "pv", "wind") and mostly_negative(values):
        suspects.append(REVERSED)
    elif kind != "price" and mostly_negative(values):
        suspects.append("nearly all values are negative; if the sign is reversed, --scale -1 mends that")
    suspects += _flat_run(seconds, np.where(impossible | outlying, np.nan, values))
    site = stream_settings({"kind": kind or "irradiance", "latitude": latitude, "longitude": longitude})
    if noon := noon_warning(reading, site.kind, site.latitude, site.longitude):
        suspects.append(noon)
    return [
        ["format", reading.format],
        ["layout", reading.layout],
        ["columns", listing(reading.columns)],
        ["time", f"{listing(reading.time_columns)}, marking the {reading.label} of each interval"],
        ["zone", reading.zone],
        ["value", repr(reading.value_column) + f", in {reading.unit}" * bool(reading.unit)],
        [
            "rows",
            f"{len(seconds):,}, from {_when(seconds[0])} to {_when(seconds[-1])}; {(~present).sum():,} without a value",
        ],
        [
            "step",
            ", then ".join(
                _span(step) + f" from {_when(since)}" * bool(place) for place, (since, step) in enumerate(steps[:4])
            )
            or "none",
        ],
        ["gaps", _gaps(seconds[present], reading.ticks.lengths("end")[present])],
        ["range", f"{sound.min():g} to {sound.max():g}, mean {sound.mean():.6g}" if len(sound) else "none"],
        *(["suspect", text] for text in suspects or ["none"]),
        *(["note", note] for note in reading.notes),
    ]


def _outliers(seconds: Array, values: Array, kind: str | None) -> Array:
    """The ticks that a stream would screen out. A series of unknown kind gets a price's wide bounds."""
    settings = stream_settings({"kind": kind or "price"})
    screen, ticks = TickScreen(settings), zip(seconds.tolist(), values.tolist(), strict=True)
    return np.array([not screen.outliers.passes(at, screen.measured(value)) for at, value in ticks], bool)


def _gaps(seconds: Array, lengths: Array) -> str:
    missing = np.diff(seconds) - lengths[1:]
    gaps = np.flatnonzero(missing > lengths[1:] / 2)
    if not len(gaps):
        return "none"
    longest = missing.argmax()
    total = f"{len(gaps):,}, {_span(missing[gaps].sum())} in all"
    return f"{total}; the longest is {_span(missing[longest])} after {_when(seconds[longest])}"


def _flat_run(seconds: Array, values: Array) -> list[str]:
    starts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    lengths = np.diff(starts, append=len(values)) * (values[starts] > 0)
    start = starts[lengths.argmax()]
    return [f"{values[start]:g} repeats {lengths.max():,} times from {_when(seconds[start])}"] * int(
        lengths.max() >= _FLAT_TICKS
    )


def _span(seconds: float) -> str:
    return str(Duration(round(seconds))) if seconds >= 1 else f"{seconds:g}s"


def _when(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%SZ}"
