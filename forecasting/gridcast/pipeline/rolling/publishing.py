"""From the models' quantiles to all the numbers that forecasts publish, for many streams at once."""

from __future__ import annotations

from collections import defaultdict
from functools import partial
from typing import NamedTuple

import numpy as np

from gridcast.arrays import Array
from gridcast.pipeline.issue import PeriodIssue, limits_of
from gridcast.pipeline.rolling.closed_granule import ClosedGranule
from gridcast.pipeline.rolling.periods import Steps
from gridcast.postprocessing.calibration import Calibration
from gridcast.postprocessing.dependence import along
from gridcast.postprocessing.distribution import Distribution
from gridcast.postprocessing.readout import Calibrated, Readout, read_out
from gridcast.postprocessing.scenarios import PathSet
from gridcast.table import located


class Draft(NamedTuple):
    """A calibrated forecast that has yet to get its shape."""

    closed: ClosedGranule
    quantiles: Array
    uncalibrated: Array
    ceiling: Array
    paths: PathSet
    doubtful: bool
    """Whether the regime watch doubts it."""


class Published(NamedTuple):
    """What a `Draft` becomes."""

    readout: Readout
    periods: tuple[PeriodIssue, ...]


def bounded(
    calibration: Calibration | None, batch: list[ClosedGranule], own: Array, reference: Array, ceiling: Array
) -> Array:
    """(2, streams, leads, levels) The quantiles with calibration and without, rounded and within all limits."""
    calibrated = own
    if calibration:
        table, places = located([each.online.row for each in batch])
        calibrated = calibration.apply(table["offsets"], own, reference[..., None], places)
    values = np.array([calibrated, own]).round(batch[0].published.decimals)
    floor, upper = np.array([each.bounds for each in batch]).T[..., None, None]
    np.minimum(np.maximum(values, floor, out=values), np.minimum(ceiling[..., None], upper), out=values)
    values += 0.0  # no negative zero on the wire
    for place, each in enumerate(batch):
        if overlay := each.history.overlay:
            values[:, place] = overlay.limited(each.leads, values[:, place], each.published.decimals)
    return values


def publish(drafts: list[Draft]) -> list[Published]:
    """Gives the drafts their shapes, and reads off all that is published.

    They are of different streams, or of one stream and one day, in turn.
    """
    calibrated, alike = list(map(_calibrated, drafts, *_limits(drafts))), defaultdict(list)
    for place, (draft, each) in enumerate(zip(drafts, calibrated, strict=True)):
        alike[draft.closed.published.decimals, len(each.shape.knots) if each.shape else 0].append(place)
    read = dict[int, tuple[Readout, Distribution, int]]()
    for (decimals, _), places in alike.items():
        readouts, distribution = read_out(drafts[0].closed.settings, [calibrated[place] for place in places], decimals)
        read |= {place: (readouts[row], distribution, row) for row, place in enumerate(places)}
    return [_followed_up(draft, calibrated[place], *read[place]) for place, draft in enumerate(drafts)]


def show_outcome(closed: ClosedGranule) -> None:
    """Shows a closed granule to its stream's audit and periods."""
    closed.online.see(closed.assessment, closed.granule.mean, closed.scored, closed.history.recent_means)


def _followed_up(draft: Draft, calibrated: Calibrated, readout: Readout, curves: Distribution, row: int) -> Published:
    closed, audit = draft.closed, draft.closed.online.audit
    show_outcome(closed)
    if audit.is_due(closed.granule.number):
        audit.keep(list(closed.leads), calibrated, readout, draft.paths.weights, closed.gain if closed.fitted else None)
    return Published(readout, _periods(closed, calibrated, readout, curves.row(row)) if closed.online.periods else ())


def _limits(drafts: list[Draft]) -> tuple[Array, list[bool]]:
    """(drafts, leads, 2) What no step can pass; and for each draft, whether any step is in daylight."""
    floors, uppers = np.array([(each.closed.floor, each.closed.limits.upper) for each in drafts]).T[..., None]
    ceilings = np.array([each.ceiling for each in drafts])
    highest = np.minimum(ceilings, uppers)
    limits = limits_of(np.array([each.quantiles for each in drafts]), floors, highest, None)
    for place, (closed, quantiles, *_) in enumerate(drafts):
        if overlay := closed.history.overlay:
            limits[place] = limits_of(quantiles, closed.floor, highest[place], overlay.limits(closed.leads))
    return limits, np.asarray(ceilings.any(axis=1)).tolist()


def _calibrated(draft: Draft, limits: Array, lit: bool) -> Calibrated:
    closed, quantiles, _, _, paths, _ = draft
    audit, granule = closed.online.audit, closed.granule
    day = closed.history.day_of(granule.number)
    if day != audit.learner.state.day:
        earlier = partial(closed.history.means, range(closed.history.days.start, day))
        for each in closed.online.audits:
            each.learner.start_day(day, earlier, closed.gain, closed.published.decimals)
    shape = audit.learner.shape(closed.gain) if lit else None
    scores = paths.scores(granule.number)
    return Calibrated(quantiles, limits, closed.bounds, shape, scores, audit.events, granule.mean)


def _periods(
    closed: ClosedGranule, calibrated: Calibrated, readout: Readout, distribution: Distribution
) -> tuple[PeriodIssue, ...]:
    many = along(distribution, closed.online.copula.paths.many_ranks)
    steps = Steps(closed.assessment, calibrated, readout.means, many, closed.published, bool(closed.fitted))
    return tuple(filter(None, (each.issue(steps, closed.history.recent_means) for each in closed.online.periods)))
