"""What a solar stream is measured against: pvlib's clear sky, or an envelope of its own past days."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gridcast.arrays import Array
from gridcast.executor import Compute, compute_here
from gridcast.timeseries.shelf import Memo, Shelf
from gridcast_schemas.durations import DAY, MINUTE

if TYPE_CHECKING:
    from gridcast.solar.sun import Orbit

MAX_SCORED_ZENITH = 85.0
"""Degrees. Lower sun is not scored, since zeros are free coverage."""

_CLEAR_SKY_FLOOR = 30.0
"""W/m2. Keeps the clear-sky index finite at dawn."""
_SOLAR_CONSTANT = 1410.0
"""W/m2, at perihelion."""
_BLOCK_DAYS, _BLOCKS_KEPT, _ENVELOPES_KEPT = 16, 4, 32


class Sky(NamedTuple):
    """What the sun allows in each granule. Every array has one value per granule."""

    reference: Array
    """The clear-sky value that a measurement is divided by; always positive."""
    ceiling: Array
    """The most that is physically possible; exactly 0 at night."""
    scored: Array
    """Whether the sun is high enough for the granule to count in scores."""


class SkyMemory:
    """One stream's blocks of clear sky and its envelopes, kept from one day to the next. `compute` runs pvlib."""

    def __init__(self, shelf: Shelf | None, compute: Compute) -> None:
        self.compute = compute
        self.clear, self.envelopes = Memo(shelf, _BLOCKS_KEPT), Memo(shelf, _ENVELOPES_KEPT)


def packed(sky: Sky | None) -> bytes:
    """A sky, or None, for a `Memo`."""
    return b"" if sky is None else b"".join(column.tobytes() for column in sky)


def unpacked(content: bytes) -> Sky:
    """What `packed` was given, to be read only. It has no granules for None."""
    count = len(content) // 9
    reference, ceiling = np.frombuffer(content, np.float32, 2 * count).reshape(2, count)
    return Sky(reference, ceiling, np.frombuffer(content, bool, count, 8 * count))


AHEAD: dict[tuple[object, ...], Sky] = {}
"""Blocks that `work_ahead` has made, each until its first use."""


def clear_sky(
    site: tuple[float, float, float], granule: int, numbers: Array, memory: SkyMemory | None = None, origin: int = 0
) -> Sky:
    """Returns the Ineichen clear sky in W/m2 for the granules `numbers`, in any shape.

    `site` is latitude, longitude and altitude, and `granule` is in seconds. `origin` is the end of granule 0.
    """
    size = _BLOCK_DAYS * DAY // granule
    first, last = int(numbers.min()) // size, int(numbers.max()) // size
    wanted, compute = range(first, last + 1), memory.compute if memory else compute_here

    def block_of(block: int) -> Sky:
        key = site, granule, block, origin
        return AHEAD.pop(key, None) or compute(_clear_sky_block, *key)

    if memory is None:
        blocks = list(map(block_of, wanted))
    else:
        blocks = list(map(unpacked, memory.clear.recall(wanted, lambda block: packed(block_of(block)))))
    return Sky(*(np.concatenate(column)[numbers - first * size] for column in zip(*blocks, strict=True)))


def work_ahead(site: tuple[float, float, float], granule: int, numbers: range, origin: int) -> None:
    """Makes now what `clear_sky` will need for these granules. That is half of a new shard's first forecasts."""
    size = _BLOCK_DAYS * DAY // granule
    for block in range(numbers[0] // size, numbers[-1] // size + 1):
        AHEAD[site, granule, block, origin] = _clear_sky_block(site, granule, block, origin)


@lru_cache(maxsize=64)
def _clear_sky_block(site: tuple[float, float, float], granule: int, block: int, origin: int) -> Sky:
    """Fixed blocks make a granule's value the same whoever asks, and spread pvlib's cost per call."""
    from gridcast.solar.sun import zenith_and_clear_sky  # pvlib takes a second to import

    parts = _parts(granule)
    zenith, ghi = (
        column.reshape(-1, parts) for column in zenith_and_clear_sky(_orbit_block(granule, block, origin), site)
    )
    # Refraction shows the sun 0.83 degrees early, and it climbs up to a degree in four minutes.
    night = zenith.min(axis=1) > 90.83 + granule / parts / 2 / (4 * MINUTE)
    height = np.cos(np.radians(zenith)).clip(min=0)
    # The "physically possible" limit of the Baseline Surface Radiation Network's quality checks.
    possible = (1.5 * _SOLAR_CONSTANT * height**1.2 + 100).mean(axis=1)
    return Sky(
        reference=np.maximum(ghi, _CLEAR_SKY_FLOOR).mean(axis=1).astype(np.float32),
        ceiling=np.where(night, 0, np.ceil(possible)).astype(np.float32),
        scored=zenith[:, parts // 2] < MAX_SCORED_ZENITH,
    )


@lru_cache(maxsize=32)
def _orbit_block(granule: int, block: int, origin: int) -> Orbit:
    from gridcast.solar.sun import orbit

    size, parts = _BLOCK_DAYS * DAY // granule, _parts(granule)
    starts = (block * size + np.arange(size) - 1) * granule + origin
    seconds = starts[:, None] + (np.arange(parts) + 0.5) * granule / parts
    return orbit(np.rint(seconds.ravel() * 1000).astype(np.int64))


def _parts(granule: int) -> int:
    """Samples per granule; odd, so that one is the middle."""
    return 2 * (granule // (10 * MINUTE)) + 1
