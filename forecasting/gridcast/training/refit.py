"""One refit: fits a model on a copy of the history, and decides whether it replaces the serving one.

A job holds all that it needs, so it can run in any process.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any, Literal, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from gridcast.arrays import Array
from gridcast.executor import Executor
from gridcast.features import Samples
from gridcast.features.day_ahead import day_samples, input_scales
from gridcast.features.known import scales_of
from gridcast.features.transforms import Transform
from gridcast.models.base import FitContext, Model
from gridcast.models.registry import model_for, model_options
from gridcast.models.slow import SlowModel
from gridcast.packing import pack, unpack
from gridcast.scores import pinball
from gridcast.timeseries.calendar import Calendar
from gridcast.timeseries.daily_history import DailyTable
from gridcast.timeseries.history import History
from gridcast.training.samples import training_samples
from gridcast_schemas.durations import DAY, HOUR
from gridcast_schemas.errors import one_line
from gridcast_schemas.settings import StreamSettings

Outcome = Literal["promoted", "worse", "too_little_data", "failed"]

MIN_DAYS = 14
"""The fewest days of samples that a day-ahead model is fitted on."""
_MIN_ROWS = 12
_BLOCK = 2 * HOUR
_HELD_OUT_EVERY = 5
"""Every fifth block of recent data is held out. Five does not divide a day's twelve, so all hours get a turn."""
_RECENT = 7 * DAY
_TOLERANCE = 1.02
"""A few held-out hours cannot tell closer losses apart, and the newer model has seen more."""


@dataclass(frozen=True)
class Fitted:
    """A fitted model, with the scaling of the data that it was fitted on."""

    model: Model
    transform: Transform
    cutoff: int
    """The newest granule that it was fitted on."""
    scales: Array | None = None
    """Of the known inputs: a day-ahead stream's `input_scales`, or a rolling one's `scales_of`."""

    def save(self) -> dict[str, Any]:
        """Returns plain values and arrays, for `pack`."""
        transform = [self.transform.size, self.transform.compress]
        return {"model": self.model.save(), "transform": transform, "cutoff": self.cutoff, "scales": self.scales}

    @classmethod
    def load(cls, settings: StreamSettings, saved: dict[str, Any]) -> Fitted:
        """Rebuilds what `save` returned, as the model that the settings name."""
        model = model_for(settings).load(saved["model"])
        return cls(model, Transform(*saved["transform"]), saved["cutoff"], saved.get("scales"))


class RefitJob(NamedTuple):
    """All that one refit needs. `cutoff` is the newest granule to learn from, and `serving` the model to beat."""

    settings: StreamSettings
    history: History | DailyTable
    cutoff: int
    seed: int
    serving: Fitted | None
    passes: int = 1
    """How many times a model that learns by short updates carries on from itself."""


class RefitResult(NamedTuple):
    """How a refit ended. If it failed, `problem` says why."""

    outcome: Outcome
    packed: bytes = b""
    """The promoted model. Always going through its saved form makes a restart change no bit."""
    problem: str = ""


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> Any:
    """A context in which sums do not depend on the number of cores."""
    return _thread_pools().limit(limits=1)


def run_refit(job: RefitJob, executor: Executor) -> RefitResult:
    """Fits a new model, which is promoted unless it is worse than the serving one on held-out data.

    A day-ahead model is promoted without that trial. An exception is returned as the outcome `failed`.
    """
    try:
        with one_thread():
            if isinstance(job.history, DailyTable):
                return _refit_days(job, job.history, executor)
            return _refit(job, job.history.unsealed(), executor)
    except Exception as error:  # any plug may be at fault, and the old model can go on serving
        return RefitResult("failed", problem=one_line(error))


def _refit(job: RefitJob, history: History, executor: Executor) -> RefitResult:
    settings, serving = job.settings, job.serving
    transform = Transform.fit(settings, history.means(history.days))
    if serving is not None and serving.transform.resembles(transform):
        transform = serving.transform
    else:
        serving = None
    scales = None
    if history.inputs:
        scales = scales_of(history.inputs.last_known(history.days))
        if serving and serving.scales is not None and _alike(serving.scales, scales):
            scales = serving.scales
        else:
            serving = None
    numbers, samples = training_samples(settings, history, transform, scales)
    if (samples.weight > 0).any(axis=1).sum() < _MIN_ROWS:
        return RefitResult("too_little_data")
    training, trial, slow = samples, None, issubclass(model_for(settings), SlowModel)
    if serving is not None and not slow:
        training, trial = _hold_out(samples, numbers, settings, serving.cutoff, job.cutoff)
    context = FitContext(settings, model_options(settings), job.seed, executor, serving and serving.model)
    model = model_for(settings).fit(training, context)
    for extra in range(1, job.passes if model._learns_in_steps else 1):
        model = model.fit(training, FitContext(settings, context.options, job.seed + extra, executor, model))
    packed = pack(Fitted(model, transform, job.cutoff, scales).save())
    model = Fitted.load(settings, unpack(packed)).model
    if not slow:
        _check(model, samples.rows(slice(-_MIN_ROWS, None)), settings)
    if serving is not None and trial is not None:
        losses = [_loss(each, trial, context.levels) for each in (model, serving.model)]
        if losses[0] > _TOLERANCE * losses[1]:
            return RefitResult("worse")
    return RefitResult("promoted", packed)


def _refit_days(job: RefitJob, table: DailyTable, executor: Executor) -> RefitResult:
    """A day is too few outcomes to hold two models against each other, so the newer always takes over."""
    settings, serving = job.settings, job.serving
    transform, scales = Transform.fit(settings, table.cells[..., 0]), input_scales(table)
    if (
        serving
        and serving.scales is not None
        and serving.transform.resembles(transform)
        and _alike(serving.scales, scales)
    ):
        transform, scales = serving.transform, serving.scales
    else:
        serving = None
    samples = day_samples(table, Calendar(settings), transform, scales)
    if samples is None or len(samples) < MIN_DAYS:
        return RefitResult("too_little_data")
    context = FitContext(settings, model_options(settings), job.seed, executor, serving and serving.model)
    model = model_for(settings).fit(samples, context)
    packed = pack(Fitted(model, transform, job.cutoff, scales).save())
    _check(Fitted.load(settings, unpack(packed)).model, samples.rows(slice(-1, None)), settings)
    return RefitResult("promoted", packed)


def _alike(scales: Array, others: Array) -> bool:
    if np.array_equal(scales, others, equal_nan=True):
        return True
    if np.isinf([scales[1], others[1]]).any():  # an input that has never moved
        return False
    near = (np.abs(scales[0] - others[0]) < 3 * others[1]) & (np.abs(np.log(scales[1] / others[1])) < 1.5)
    return bool((near | np.isnan(scales[0]) & np.isnan(others[0])).all())


def _hold_out(
    samples: Samples, numbers: Array, settings: StreamSettings, seen: int, cutoff: int
) -> tuple[Samples, Samples | None]:
    """Splits off targets that neither the serving model nor the new one will have been fitted on."""
    targets = numbers[:, None] + np.arange(1, settings.leads + 1)
    blocks = (cutoff - targets) // max(_BLOCK // settings.granule, 1)
    recent = targets > max(seen, cutoff - _RECENT // settings.granule)
    held = recent & (blocks % _HELD_OUT_EVERY == 1) & (samples.weight > 0)
    rows = np.flatnonzero(held.any(axis=1))
    if len(np.unique(targets[held])) < _MIN_ROWS // 2 or 2 * held.sum() > (samples.weight > 0).sum():
        return samples, None
    return samples.only(~held), samples.rows(rows).only(held[rows])


def _loss(model: Model, trial: Samples, levels: Array) -> float:
    return float((pinball(trial.change, model.predict(trial), levels).mean(axis=-1) * trial.weight).sum())


def _check(model: Model, samples: Samples, settings: StreamSettings) -> None:
    quantiles = model.predict(samples)
    if quantiles.shape != (len(samples), settings.leads, len(settings.levels)):
        raise ValueError(f"the model predicts an array of shape {quantiles.shape}")
    if not np.isfinite(quantiles).all():
        raise ValueError("the model predicts values that are not finite")
