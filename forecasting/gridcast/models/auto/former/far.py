"""The stored form for long horizons and known inputs: an earlier shared network, a regression and a correction."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any, Self

import numpy as np

from gridcast.algorithms import network
from gridcast.arrays import Array
from gridcast.features import Inputs
from gridcast.features.past import past_in
from gridcast.features.timeline import DAYS, Timeline
from gridcast.models.auto.former.correction import Correction, draft_of
from gridcast.models.auto.former.long_design import CHIEF_ANCHORS, Expected, design_of
from gridcast.models.auto.former.near import StoredModel, scaled
from gridcast.models.auto.former.recent_days import columns_of, days_of, recent_days
from gridcast.models.auto.former.regressors import regressors_of
from gridcast.models.auto.former.weeks import Weeks, weeks_of
from gridcast.models.auto.input_regression import Regression
from gridcast.packing import unpack
from gridcast_schemas.durations import DAY
from gridcast_schemas.settings import DEFAULT_LEVELS

_ROWS_AT_ONCE = 16
_YOUNG_WIDER, _YOUNG_SOLAR_WIDER = 0.8, 1.5
"""Over the days of history, of which a few show too little of what a long horizon can bring."""


@cache
def _network() -> tuple[Array, list[tuple[Array, Array]]]:
    saved = unpack((files(__package__) / "long-horizon.msgpack").read_bytes())
    layers = [layer.astype(np.float32) for layer in saved["layers"]]
    return saved["scaler"], [(layer[:-1], layer[-1:]) for layer in layers]


def _wider(timeline: Timeline, number: int) -> float:
    settings = timeline.settings
    first = int(np.isfinite(timeline.states).argmax()) // settings.per_day
    days = (number - timeline.first) // settings.per_day + 1 - first
    if days >= min(DAYS, settings.window // DAY):
        return 0.0
    return (_YOUNG_SOLAR_WIDER if settings.solar else _YOUNG_WIDER) * (1 / max(days, 2) - 1 / DAYS)


@dataclass(frozen=True)
class FarAuto(StoredModel):
    """The network's quantiles, as the correction has moved them."""

    kind: str
    levels: list[float]
    scales: Array | None
    regression: Regression | None
    correction: Correction

    @classmethod
    def load(cls, saved: dict[str, Any]) -> Self:
        regression = saved["regression"] and Regression(*saved["regression"])
        return cls(saved["kind"], saved["levels"], saved["scales"], regression, Correction(*saved["correction"]))

    def predict(self, inputs: Inputs) -> Array:
        past, parts = past_in(inputs), []
        for timeline, run in past.runs():
            weeks = weeks_of(timeline)
            for start in range(run.start, run.stop, _ROWS_AT_ONCE):
                parts.append(self._predict(inputs.rows(slice(start, min(start + _ROWS_AT_ONCE, run.stop))), weeks))
        quantiles = np.concatenate(parts)
        wider = np.array([_wider(*row) for row in zip(past.timelines, past.numbers.tolist(), strict=True)], np.float32)
        return quantiles + (quantiles - quantiles[..., self.levels.index(0.5), None]) * wider[:, None, None]

    def _predict(self, inputs: Inputs, weeks: Weeks) -> Array:
        past, columns = past_in(inputs), columns_of(weeks.per_day, inputs.day_share.shape[1])
        days = days_of(weeks, past.numbers, columns)
        recent, expected = recent_days(weeks, days, columns), None
        if self.regression and self.scales is not None:
            regressors = regressors_of(weeks, days, recent, columns, past.known, self.scales)
            expected = Expected(self.regression.predict(regressors.values), regressors.present)
        design, centre = design_of(recent, columns, self.kind, weeks.per_day, expected)
        centre = centre - inputs.base[:, None, None]
        scaler, layers = _network()
        quantiles = np.sort(network.forward(layers, scaled(design, scaler), DEFAULT_LEVELS)) + centre
        profiles = design.anchors[..., CHIEF_ANCHORS] + centre
        draft = draft_of(quantiles, profiles, inputs, recent.weekdays[:, columns.ahead])
        return self.correction.apply(draft, tuple(self.levels))
