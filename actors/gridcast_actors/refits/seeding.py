"""A new stream's first job: to learn its history file. It runs where refits run, so that no other stream waits."""

from __future__ import annotations

from typing import NamedTuple

from msgspec import Struct

from gridcast.executor import Executor
from gridcast.packing import pack
from gridcast.pipeline.base_saving import Parts
from gridcast.pipeline.cores import new_core, saver_of, seed
from gridcast.reading.history import read_history
from gridcast.training.refit import RefitJob, RefitResult, one_thread, run_refit
from gridcast_schemas.errors import one_line
from gridcast_schemas.settings import StreamSettings


class SeedJob(NamedTuple):
    """A stream that has had no value yet, as saved `parts`. Its history ends `before` its first tick."""

    settings: StreamSettings
    parts: Parts
    before: float


class Seeded(Struct):
    """What a `SeedJob` gives, packed into its result."""

    parts: Parts
    dropped_input: float | None
    """The time of the first known input for which there was no room, if there was one."""


Job = RefitJob | SeedJob


def run_job(job: Job, executor: Executor) -> RefitResult:
    """Runs a refit or a seeding. An exception is returned as the outcome `failed`."""
    if isinstance(job, RefitJob):
        return run_refit(job, executor)
    try:
        core = new_core(job.settings)
        saver_of(core).restore(job.parts)
        if history := read_history(job.settings):
            with one_thread():
                seed(core, history, job.before)
        parts, _ = saver_of(core).changes(complete=True)
        return RefitResult("promoted", pack(Seeded(parts, core.observer.dropped_input)))
    except Exception as error:  # any plug or file may be at fault
        return RefitResult("failed", problem=one_line(error))
