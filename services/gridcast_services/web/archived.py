"""What the HTTP port shows of the archive besides a forecast: the dashboard's view of one entry, and its metrics."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import msgspec
from prometheus_client import generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from gridcast_schemas.errors import GridcastError
from gridcast_schemas.messages import Forecast
from gridcast_services.archive.reader import ArchiveReader, Entry, reading, stamp
from gridcast_services.archive.service import Archive


def entry_view(archive: Archive, stream: str, at: float, entry: int | None) -> dict[str, Any]:
    """The last forecast issued by the time `at`, or else the oldest, with its outcomes and its neighbours.

    `entry` picks one of several with the same issue time. The result is empty if the stream has no archived forecast.
    """
    with reading(archive.file) as reader:
        if entry is None and (last := reader.before(stream, Entry(at, math.inf))):
            found = reader.issued(stream, last.issued_at)
        else:
            found = reader.after(stream, Entry(at, (entry or 0) - 1))
        if not (found and (message := reader.message(found))):
            return {}
        earlier = reader.before(stream, found)
        return _surroundings(reader, msgspec.json.decode(message, type=Forecast)) | {
            "forecast": msgspec.Raw(message),
            "issued_at": found.issued_at,
            "published_at": found.published_at,
            "repeated": earlier is not None and earlier.issued_at == found.issued_at,
            "earlier": _link(earlier),
            "later": _link(reader.after(stream, found)),
        }


def before_latest(archive: Archive, stream: str, issued_at: float | None) -> dict[str, Any] | None:
    """Where a first step back from the live view leads, or None. `issued_at` is that of the forecast on show."""
    with suppress(GridcastError), reading(archive.file) as reader:
        return _link(reader.before(stream, Entry(math.inf if issued_at is None else issued_at, 0)))
    return None


def _link(entry: Entry | None) -> dict[str, Any] | None:
    return {"at": stamp(entry.issued_at), "entry": entry.id} if entry else None


def _surroundings(reader: ArchiveReader, forecast: Forecast) -> dict[str, Any]:
    """The outcomes of the forecast's steps, and those of an equally long time before its issue."""
    start, end = forecast.steps[0].start.timestamp(), forecast.expires_at.timestamp()
    granule = round(forecast.steps[0].end.timestamp() - start)
    since = forecast.issued_at.timestamp() - max(end - start, 6 * granule)
    outcomes = reader.outcomes(forecast.stream, forecast.unit, granule, since, end)
    return {"granule": granule, "outcomes": [(each.end, each.mean) for each in outcomes]}


def archive_metrics(archive: Archive) -> bytes:
    """The archive's gauges in Prometheus's text format, or nothing if it is off."""
    return generate_latest(_ArchiveMetrics(archive)) if archive.enabled else b""


class _ArchiveMetrics(Collector):
    """The archive's gauges, for the Prometheus client library to format."""

    def __init__(self, archive: Archive) -> None:
        self._archive = archive

    def collect(self) -> Iterator[Metric]:
        """Yields the archive's lag, size and reach."""
        file, now, oldest = self._archive.file, time.time(), None
        with suppress(GridcastError), reading(file) as reader:
            oldest = reader.oldest()
        for name, description, value in (
            ("lag_seconds", "Since the archive last had all that was published", self._archive.lag()),
            ("bytes", "The archive's size on disk", file.size()),
            ("oldest_seconds", "Since the oldest archived forecast was published", now - (oldest or now)),
        ):
            yield GaugeMetricFamily(f"gridcast_archive_{name}", description, round(max(value, 0), 1))
