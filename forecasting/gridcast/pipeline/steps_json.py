"""Writes a forecast's steps as JSON straight from its arrays, with no Python object for each number."""

from __future__ import annotations

from datetime import datetime
from functools import lru_cache
from itertools import pairwise
from typing import Any

import msgspec
import numpy as np

from gridcast.arrays import Array
from gridcast.pipeline.stencil import HOLE, Stencil, raw_json
from gridcast_schemas.messages import Step, instant

Intervals = tuple[tuple[str, tuple[int, int]], ...]
"""Each interval's name, and the positions of its bounds among the levels."""


@lru_cache(maxsize=64)
def edges_of(start: int, granule: int, leads: int) -> list[datetime]:
    """The start of the first step, and the end of each."""
    return [instant(start + lead * granule) for lead in range(leads + 1)]


class StepsWriter:
    """Fills numbers into the text that all forecasts with the same steps, levels and intervals share."""

    def __init__(self, levels: tuple[float, ...], intervals: Intervals) -> None:
        self.levels = raw_json(np.array(levels))
        bounds: Any = {name: [HOLE, HOLE] for name, _ in intervals}
        self.blank: Any = HOLE, HOLE, [HOLE] * len(levels), bounds
        """The fields of a step, after its times."""
        self.columns = [levels.index(0.5), *range(len(levels)), *(each for _, own in intervals for each in own)]
        """Of the quantiles that follow a step's mean."""

    def write(self, grid: tuple[int, int, int], means: Array, quantiles: Array, decimals: int) -> msgspec.Raw:
        """The list of steps. `grid` is what `edges_of` takes."""
        return _stencil(self, *grid).filled(np.concatenate((means, quantiles), axis=None), decimals)


steps_writer = lru_cache(maxsize=64)(StepsWriter)


@lru_cache(maxsize=64)
def _places(writer: StepsWriter, leads: int) -> Array:
    """Of the numbers to write, among the means and the quantiles."""
    lead, levels = np.arange(leads)[:, None], len(writer.blank[2])
    return np.hstack([lead, leads + lead * levels + writer.columns]).ravel()


@lru_cache(maxsize=256)
def _stencil(writer: StepsWriter, start: int, granule: int, leads: int) -> Stencil:
    steps = [Step(*span, *writer.blank) for span in pairwise(edges_of(start, granule, leads))]
    return Stencil.of(steps, _places(writer, leads))
