"""From what is known at a gate to the published forecast of the next day."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gridcast.arrays import Array
from gridcast.monitoring.observer import Observer
from gridcast.pipeline.day_ahead.online_state import DayAheadOnlineState
from gridcast.pipeline.day_ahead.raw_forecast import raw_forecast_of
from gridcast.pipeline.issue import WARM_UP, Issue, limits_of, status_of
from gridcast.postprocessing.bounds import Bounds
from gridcast.postprocessing.readout import Calibrated, read_out
from gridcast.quality.check import REGIME_FLAG
from gridcast.timeseries.calendar import Calendar
from gridcast.timeseries.daily_history import DailyTable
from gridcast.timeseries.limits import Limits
from gridcast.timeseries.overlay import Overlay
from gridcast.training.refit import Fitted
from gridcast_schemas.settings import StreamSettings


class Standing(NamedTuple):
    """How a stream stands at a gate."""

    flags: list[str]
    """Those of its newest granule."""
    gain: float
    """Turns what is read of its history into the scale of its newest ticks."""
    bounds: Bounds
    overlay: Overlay
    means: Callable[[], Array]
    """Gives all that its history holds, as read."""


class DayAheadIssuer:
    """Asks the model, calibrates its answer, and records what was published."""

    def __init__(self, settings: StreamSettings, calendar: Calendar, observer: Observer) -> None:
        self._observer = observer
        self._settings, self._calendar, self._limits = settings, calendar, Limits(settings)

    def issue(
        self, day: int, table: DailyTable, in_force: Fitted | None, online: DayAheadOnlineState, standing: Standing
    ) -> Issue:
        """The forecast of `day`, the table's last. The table must hold nothing that is unknown at that day's gate."""
        flags, gain, bounds, overlay, means = standing
        settings, calendar = self._settings, self._calendar
        slots, gate = calendar.slots(day), calendar.gate(day)
        raw = raw_forecast_of(settings, calendar, table, in_force, gain)
        if raw.error:
            self._observer.model_raised(raw.error)
        doubtful = online.regime.doubtful(settings.last_ended(gate))
        floor = self._limits.floor(seen_negative=bool((table.cells[..., 0] < 0).any()))
        fitted = None if "model_failed" in raw.flags else in_force
        reach = bounds.range(raw.transform, gain, floor, self._limits.upper)
        numbers = calendar.numbers(day)
        audit, decimals, paths = online.audit, raw.transform.decimals, online.paths(day, slots)
        quantiles, own = overlay.limited(numbers, online.calibrated(raw, reach)[:, slots], decimals)
        audit.learner.start_day(day, means, gain, decimals)
        limits = limits_of(quantiles, floor, np.where(raw.lit[slots], self._limits.upper, 0), overlay.limits(numbers))
        # The shape is what ordinary days have taught, and would pull a holiday's forecast towards them.
        ordinary = not (day in table.closed or calendar.holidays(np.array([day])).item())
        shape = audit.learner.shape(gain) if ordinary else None
        calibrated = Calibrated(
            quantiles, limits, reach, shape, paths.scores(numbers.start - 1), audit.events, raw.newest
        )
        [readout], _ = read_out(settings, [calibrated], decimals)
        audit.keep(list(numbers), calibrated, readout, paths.weights, gain if fitted and ordinary else None)
        published = readout.quantiles
        doubtful |= bool(published[:, settings.median_column].max() > bounds.trusted_median(gain))
        raw.flags[:] = dict.fromkeys(raw.flags + flags + [REGIME_FLAG] * doubtful)
        by_slot = [calendar.by_slot(day, each) for each in (published, own, quantiles)]
        online.record(day, raw, np.array(by_slot), bool(fitted), reach)
        online.scorecard.journal.flag(settings.last_ended(gate), raw.flags)
        return Issue(
            number=numbers.start - 1,
            newest=raw.newest,
            readout=readout,
            uncalibrated=own,
            persistence=raw.persistence[slots],
            status=status_of(in_force is not None, raw.flags),
            flags=raw.flags,
            model=settings.model if fitted else WARM_UP,
            cutoff=fitted.cutoff if fitted else settings.last_ended(gate),
            transform=raw.transform,
            reference=np.full(len(slots), raw.transform.size),
            paths=paths,
            spikes=None if raw.spikes is None else raw.spikes[slots],
            gate=gate,
        )
