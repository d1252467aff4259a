"""A rolling stream's `Inputs` and `Samples`, which also say where each issue time lies in the stream's timeline."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from gridcast.arrays import Array
from gridcast.features.inputs import Inputs, Samples
from gridcast.features.timeline import Timeline


@dataclass(frozen=True)
class Past:
    """Where each row's issue time lies in its stream's timeline, and what was known then. Index it as an array."""

    timelines: Array
    """(rows,) Objects. The rows of one stream share theirs."""
    numbers: Array
    """(rows,) The newest granule."""
    known: Array
    """(rows, 1 + leads, inputs) The known inputs of that granule and of each lead, in their units, or NaN."""
    memory: int | None = None
    """If given, a forecast reads only so many granules, as if its stream had begun then."""

    def __getitem__(self, which: Array | slice) -> Past:
        return Past(self.timelines[which], self.numbers[which], self.known[which], self.memory)

    def runs(self) -> Iterator[tuple[Timeline, slice]]:
        """Cuts the rows into runs of one timeline."""
        start = 0
        for timeline, group in groupby(self.timelines):
            stop = start + len(list(group))
            yield timeline, slice(start, stop)
            start = stop


def past_of(timelines: list[Timeline], numbers: Array, known: Array, memory: int | None = None) -> Past:
    """A `Past` with one timeline for each row."""
    return Past(np.fromiter(timelines, object), numbers, known, memory)


@dataclass(frozen=True)
class RollingInputs(Inputs):
    """`Inputs` with the weeks before each issue time."""

    past: Past


@dataclass(frozen=True)
class RollingSamples(Samples):
    """`Samples` with the weeks before each issue time."""

    past: Past


def past_in(inputs: Inputs) -> Past:
    """The past of a rolling stream's inputs or samples. Raises `TypeError` for others."""
    if not isinstance(inputs, RollingInputs | RollingSamples):
        raise TypeError("this model reads past weeks, which only the inputs that a rolling stream has built carry")
    return inputs.past
