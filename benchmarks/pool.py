"""The pool of real series: many sources, of all kinds, each series with its step and its site."""

from __future__ import annotations

import math
import zlib
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.data import data_folder
from benchmarks.manifest import pool_index
from gridcast.timeseries.series import Ticks
from gridcast_schemas.durations import DAY
from gridcast_schemas.settings import StreamSettings, stream_settings

_TRIES = 200
_FEWEST_PRESENT = 0.9


class PoolSeries(NamedTuple):
    source: str
    file: str
    column: str
    table: dict[str, Any]

    @property
    def name(self) -> str:
        return f"{self.table['kind']}/{self.source}/{self.column}"

    @property
    def held_out(self) -> bool:
        """Whether its source is among the half that no threshold was chosen on."""
        return zlib.crc32(self.source.encode()) % 2 == 1

    def settings(self, **changes: Any) -> StreamSettings:
        return stream_settings(self.table | changes)

    def whole(self) -> Ticks:
        """From its first value on."""
        seconds, values = self._column()
        first = np.isfinite(values).argmax()
        return Ticks(seconds[first:], values[first:])

    def _column(self) -> Ticks:
        frame = pd.read_parquet(data_folder() / self.file, columns=["time", self.column])
        seconds = (frame["time"] - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy()
        return Ticks(seconds, frame[self.column].to_numpy(float))

    def stretch(self, days: int, seed: int) -> Ticks:
        """So many days at random: with few gaps if there are such, or else those with the fewest that were drawn."""
        seconds, values = self._column()
        count = min(days * DAY // self.settings().granule, len(values))
        rng, present = np.random.default_rng([seed, zlib.crc32(self.name.encode())]), np.isfinite(values).cumsum()
        starts = rng.integers(len(values) - count + 1, size=_TRIES)
        shares = (present[starts + count - 1] - present[starts]) / count
        start = starts[shares.clip(max=_FEWEST_PRESENT).argmax()]
        return Ticks(seconds[start : start + count], values[start : start + count])


def pool() -> list[PoolSeries]:
    """Every series of the pool, to be forecast two hours ahead at its own step."""
    found = []
    for row in pool_index().itertuples():
        table = {"kind": row.kind, "granule": row.step, "horizon": "2h", "granule_offset": "0s"}
        if isinstance(row.timezone, str):
            table["timezone"] = row.timezone
        if row.kind in ("irradiance", "pv") and not math.isnan(row.latitude):
            table |= {"latitude": row.latitude, "longitude": row.longitude}
        found.append(PoolSeries(row.source, row.file, str(row.column), table))
    return found
