"""A new stream's first job: to learn its history file. It runs where refits run, so that no other stream waits."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from gridcast.executor import Executor
from gridcast.packing import pack
from gridcast.pipeline.base_saving import Parts
from gridcast.pipeline.cores import new_core, saver_of, seed
from gridcast.pipeline.sums import summed
from gridcast.reading.history import read_history
from gridcast.timeseries.series import Recording
from gridcast.training.refit import RefitJob, RefitResult, one_thread, run_refit
from gridcast_schemas.errors import one_line
from gridcast_schemas.settings import StreamSettings


class HistorySource(NamedTuple):
    """Where a stream's past comes from: its own file or, for a sum without one, those of its `members`."""

    settings: StreamSettings
    members: dict[str, StreamSettings]

    @classmethod
    def of(cls, settings: StreamSettings, members: dict[str, StreamSettings]) -> HistorySource:
        """That of a stream with these settings. A sum has its members' past only if all of them have one."""
        usable = settings.history is None and all(each.history for each in members.values())
        return cls(settings, members if usable else {})

    @property
    def name(self) -> str:
        """For people. Empty if the stream has no past."""
        return "the history of its members" if self.members else self.settings.history or ""

    def read(self, say: Callable[[str], None]) -> Recording | None:
        """Gives `say` the reader's notes. Raises `GridcastError` if a file cannot be read."""
        if not self.members:
            return read_history(self.settings, say)
        recordings = {name: (own, past) for name, own in self.members.items() if (past := read_history(own, say))}
        ticks = summed(self.settings, recordings).ticks
        return Recording(ticks, dict.fromkeys(self.settings.known, np.full(len(ticks.seconds), np.nan)))


class SeedJob(NamedTuple):
    """A stream that has had no value yet, as saved `parts`. Its history ends `before` its first tick."""

    source: HistorySource
    parts: Parts
    before: float

    @property
    def settings(self) -> StreamSettings:
        """Those of the stream."""
        return self.source.settings


class Seeded(Struct):
    """What a `SeedJob` gives, packed into its result."""

    parts: Parts
    dropped_input: float | None
    """The time of the first known input for which there was no room, if there was one."""
    notes: list[str]
    """What the reader has left out, converted or assumed."""


Job = RefitJob | SeedJob


def run_job(job: Job, executor: Executor) -> RefitResult:
    """Runs a refit or a seeding. An exception is returned as the outcome `failed`."""
    if isinstance(job, RefitJob):
        return run_refit(job, executor)
    try:
        core = new_core(job.settings)
        saver_of(core).restore(job.parts)
        notes = list[str]()
        if history := job.source.read(notes.append):
            with one_thread():
                seed(core, history, job.before)
        parts, _ = saver_of(core).changes(complete=True)
        return RefitResult("promoted", pack(Seeded(parts, core.observer.dropped_input, notes)))
    except Exception as error:  # any plug or file may be at fault
        return RefitResult("failed", problem=one_line(error))
