"""From a model's raw quantiles to what is published, and from each outcome back into calibration."""

from __future__ import annotations

from typing import Any

import numpy as np

from gridcast import warmup
from gridcast.almanac import Almanac
from gridcast.arrays import Array
from gridcast.calibration import Calibration
from gridcast.copula import Copula
from gridcast.features import build_inputs
from gridcast.granules import Granule
from gridcast.history import History
from gridcast.issue import Issue
from gridcast.limits import Limits
from gridcast.pending import Pending
from gridcast.refit import Fitted
from gridcast.transforms import Transform
from gridcast_schemas.messages import Status
from gridcast_schemas.settings import StreamSettings


class Issuer:
    def __init__(self, settings: StreamSettings, history: History) -> None:
        self._settings, self._history, self._limits = settings, history, Limits(settings)
        self._pending = Pending(settings.leads, len(settings.levels))
        self._calibration = Calibration(settings)
        self.copula = Copula(settings)
        self._night = np.zeros((2, settings.leads, len(settings.levels)))

    def restart_calibration(self) -> None:
        self._calibration = Calibration(self._settings)

    def learn(self, granule: Granule) -> None:
        published, forecast = self._pending.take(granule.number)
        # No widening can reach an outcome beyond the limits, so trying would only wind the offsets up.
        outcome = np.float32(min(max(granule.mean, self._limits.lower), self._limits.upper))
        above, below = outcome > published, outcome < published
        # A forecast that collapsed onto its outcome says nothing about its spread.
        forecast = forecast & (above[:, 0] | below[:, -1])
        if self._settings.calibration:
            self._calibration.learn(above, below, forecast)
        self.copula.learn(granule.number, above.sum(axis=1), forecast)

    def issue(
        self, granule: Granule, almanac: Almanac, transform: Transform, fitted: Fitted | None, flags: list[str]
    ) -> Issue:
        settings, number = self._settings, granule.number
        now = almanac.place(number)
        ahead = slice(now + 1, now + 1 + settings.leads)
        ceiling, reference = almanac.ceiling[ahead, None], almanac.reference[ahead, None]
        if not almanac.known[now]:
            fitted = None
        newest = transform.forward(np.array(granule.mean), almanac.reference[now])
        if settings.solar and not ceiling.any():
            values = self._night
        else:
            states = None if fitted is None else self._predict(fitted, almanac, number)
            if states is None:
                flags = [*flags, "model_failed"] if fitted else flags
                fitted, states = (None, warmup.warmup_states(settings, self._history, almanac, transform, number))
            own = transform.inverse(states, reference)
            values = np.array([self._calibration.apply(own, reference) if settings.calibration else own, own])
            values = values.round(transform.decimals)
            values = np.minimum(np.maximum(values, self._floor()), np.minimum(ceiling, self._limits.upper, dtype=float))
            values += 0.0  # no negative zero on the wire
            self._pending.put(number, values[0])
        warming = fitted is None and "model_failed" not in flags
        status: Status = "warming_up" if warming else "degraded" if flags else "ok"
        return Issue(
            number=number,
            newest=granule.mean,
            quantiles=values[0],
            uncalibrated=values[1],
            persistence=transform.inverse(newest, reference[:, 0]),
            status=status,
            flags=flags,
            model=settings.model if fitted else warmup.NAME,
            cutoff=fitted.cutoff if fitted else number,
            transform=transform,
            reference=reference[:, 0],
            paths=self.copula.paths,
        )

    def _floor(self) -> float:
        """A load is taken to be positive unless it has been seen to export."""
        draws = self._settings.kind == "load" and self._settings.minimum is None and not self._history.negative
        return 0.0 if draws else self._limits.lower

    def _predict(self, fitted: Fitted, almanac: Almanac, number: int) -> Array | None:
        inputs = build_inputs(self._history, almanac, fitted.transform, np.array([number]), self._settings.leads)
        try:
            states = np.add(fitted.model.predict(inputs)[0], inputs.base, dtype=np.float64)
        except Exception:  # any plug may be at fault; the forecast says so
            return None
        if states.shape != self._night.shape[1:] or not np.isfinite(states).all():
            return None
        states.sort(axis=1)
        return states

    def save(self) -> dict[str, Any]:
        return {"pending": self._pending.save(), "calibration": self._calibration.save()}

    def load(self, saved: dict[str, Any]) -> None:
        self._pending.load(saved["pending"])
        self._calibration.load(saved["calibration"])
