"""The default model: a pretrained network that all streams share, and a small part that each learns for itself."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Annotated, Any, NamedTuple, Self, TypeVar

import numpy as np
from msgspec import Meta, Struct

from gridcast.arrays import Array
from gridcast.features import Inputs, Samples
from gridcast.features.earlier_days import PAST, EarlierDays, earlier_days
from gridcast.features.past import past_in
from gridcast.models.auto import first_days, input_effects, own_layer, rival_inputs, shared_network
from gridcast.models.auto.day_ahead import DayAheadAuto
from gridcast.models.auto.design import design_of
from gridcast.models.auto.former.far import FarAuto
from gridcast.models.auto.former.near import NearAuto
from gridcast.models.auto.input_effects import InputEffects
from gridcast.models.auto.input_regression import Regression
from gridcast.models.auto.profiles import Profiles, profiles_of
from gridcast.models.auto.rival_inputs import Blend, rivals_in
from gridcast.models.auto.rivals import Expected
from gridcast.models.auto.shared_network import LEVELS, MIDDLE
from gridcast.models.base import FitContext, Model
from gridcast.models.components.shaping import through_knots
from gridcast_schemas.settings import StreamSettings

_ArraysT = TypeVar("_ArraysT", Profiles, Expected)
_FEWEST_ROWS, _MOST_ROWS, _TARGETS = 150, 1000, 12_000
_COLUMNS_AT_ONCE = 1500
"""Rows times columns. More would no longer fit into the processor's cache."""


@dataclass(frozen=True)
class Auto(Model):
    """A network that many sites have trained, with a last layer of the stream's own. The default, and usually the best.

    One network serves every kind, granule and horizon. It reads the newest ticks, the last four weeks, the sun or the
    calendar, and what the known inputs say. So it follows a change without a refit, and a new stream is forecast well
    from its first day. A refit carries on with the stream's own layer, and fits a regression on its known inputs.

    The design is gridcast's own. Under the same name, a day-ahead stream gets `DayAheadAuto`.

    Its `model_options` default to `members=3`.

    Examples
    --------
    >>> from gridcast import Stream
    >>> stream = Stream("farm", kind="wind", model="auto", model_options={"members": 5})
    """

    class Options(Struct, frozen=True):
        """The `model_options` of `auto`."""

        members: Annotated[int, Meta(ge=1, le=64)] = 3
        """How many own layers are trained and averaged. More cost time in a refit, and none in a forecast."""

    _adapts = _learns_in_steps = True

    levels: list[float]
    version: str | None = None
    """That of the shared weights on which `layer` was learned."""
    layer: Array | None = None
    effects: InputEffects | None = None
    blend: Blend | None = None

    @classmethod
    def unfitted(cls, settings: StreamSettings) -> Self:
        """The model of a stream that has learned nothing yet: the shared network alone.

        Parameters
        ----------
        settings : StreamSettings
            Those of a rolling stream.

        Returns
        -------
        Auto
            It gives the stream's warm-up forecasts.
        """
        return cls(list(settings.levels), blend=rival_inputs.untried(settings))

    @classmethod
    def _rows_drawn(cls, settings: StreamSettings) -> int:
        """The own layer adds to what earlier draws have taught, so it needs half as many as the inputs' regression."""
        rows = min(_TARGETS // settings.leads, _MOST_ROWS)
        return max(rows if settings.known else rows // 2, _FEWEST_ROWS)

    @classmethod
    def _day_ahead_form(cls) -> type[Model]:
        return DayAheadAuto

    @classmethod
    def fit(cls, samples: Samples, context: FitContext) -> Self:
        settings = context.settings
        previous = context.previous if isinstance(context.previous, cls) else cls.unfitted(settings)
        if len(samples) > _MOST_ROWS or samples.change.size > 4 * _TARGETS:  # as when it is in a pool
            count = min(_MOST_ROWS, 4 * _TARGETS // settings.leads)
            samples = samples.rows(np.linspace(0, len(samples) - 1, count).astype(int))
        days = earlier_days(past_in(samples), samples.base)
        profiles, effects, expected = profiles_of(days), None, None
        if settings.known:
            seed = context.seeds(1, purpose=1)[0]
            effects, expected = input_effects.fit(samples, days, profiles, previous.effects, seed) or (None, None)
        network = _NetworkForecast.of(samples, days, profiles, expected)
        seeds = context.seeds(context.options.members)
        layer = own_layer.fit(network.targets(samples), previous._layer, seeds, context.executor)
        layer = None if layer is None else layer.astype(np.float32)
        blend = None
        if settings.known:
            own = (
                network.quantiles if layer is None else own_layer.corrected(network.quantiles, network.features @ layer)
            )
            blend = rival_inputs.fit(own[..., MIDDLE], rivals_in(samples, days), samples, settings)
        return cls(list(settings.levels), shared_network.shipped().version, layer, effects, blend)

    @property
    def _layer(self) -> Array | None:
        """None if a later release has other shared weights. Those then serve alone until the next refit."""
        return self.layer if self.version == shared_network.shipped().version else None

    @classmethod
    def load(cls, saved: dict[str, Any]) -> Self:
        if "version" not in saved:
            return (FarAuto if "correction" in saved else NearAuto).load(saved)  # type: ignore[return-value]
        effects, blend = saved["effects"], saved["blend"] and Blend(*saved["blend"])
        if effects:
            scales, regression, *lines = effects
            effects = InputEffects(scales, Regression(*regression), *lines)
        return cls(saved["levels"], saved["version"], saved["layer"], effects, blend)

    def predict(self, inputs: Inputs) -> Array:
        return self._predict_each([self] * len(inputs), inputs)

    @classmethod
    def _predict_each(cls, models: Sequence[Self], inputs: Inputs) -> Array:
        if len(chunks := _chunks(inputs)) > 1:
            return np.concatenate([cls._predict_each(models[rows], inputs.rows(rows)) for rows in chunks])
        days = earlier_days(past_in(inputs), inputs.base)
        profiles, runs = profiles_of(days), list(_runs(models, inputs))
        expected, added = _expected(runs, inputs, days, profiles)
        network = _NetworkForecast.of(inputs, days, profiles, expected)
        outputs = np.zeros((*inputs.day_share.shape, own_layer.OUTPUTS), np.float32)
        for model, run in runs:
            if (layer := model._layer) is not None:
                outputs[run] = network.features[run] @ layer
        quantiles = own_layer.corrected(network.quantiles, outputs)
        if past_in(inputs).memory is None:
            quantiles = first_days.widened(quantiles, days)
        if expected and added.any():
            quantiles = input_effects.followed(quantiles, expected, added, days, profiles)
        for model, run in runs:
            if model.blend:
                rivals = rivals_in(inputs.rows(run), days.rows(run))
                quantiles[run] = model.blend.apply(quantiles[run], MIDDLE, rivals)
        levels = models[0].levels
        return quantiles if tuple(levels) == LEVELS else through_knots(quantiles, np.array(LEVELS), np.array(levels))


class _NetworkForecast(NamedTuple):
    """The shared network's forecast for some rows, and what the streams' own layers read."""

    quantiles: Array
    """(rows, leads, LEVELS) Changes of the state."""
    features: Array

    @classmethod
    def of(cls, inputs: Inputs, days: EarlierDays, profiles: Profiles, expected: Expected | None) -> _NetworkForecast:
        parts = []
        for rows in _chunks(inputs):
            some = inputs, days, profiles, expected
            if rows.stop - rows.start < len(inputs):
                some = inputs.rows(rows), days.rows(rows), _rows(profiles, rows), expected and _rows(expected, rows)
            design = design_of(*some).design
            draft = shared_network.draft_of(shared_network.shipped().layers, design)
            quantiles = design.centre + design.unit * np.sort(shared_network.quantiles_of(draft.outputs))
            parts.append((quantiles, own_layer.features_of(draft, inputs.day_share[rows])))
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def targets(self, samples: Samples) -> own_layer.Targets:
        past, usable = past_in(samples), samples.weight > 0
        timeline, leads = past.timelines[0], np.arange(1, usable.shape[1] + 1)
        # Errors count in the stream's unit, but their full weight would leave few targets that matter.
        costs = np.sqrt(samples.weight)
        if timeline.transform.compress:
            costs = costs * np.sqrt(np.cosh((self.quantiles[..., MIDDLE] + samples.base[:, None]).clip(-4, 4)))
        days = (past.numbers[:, None] + leads) / timeline.settings.per_day
        parts = self.features, self.quantiles, samples.change, costs.astype(np.float32), days
        return own_layer.Targets(*(part[usable] for part in parts))


def _chunks(inputs: Inputs) -> list[slice]:
    at_once = max(_COLUMNS_AT_ONCE // (PAST + inputs.day_share.shape[1]), 1)
    return [slice(start, start + at_once) for start in range(0, len(inputs), at_once)]


def _rows(arrays: _ArraysT, rows: slice) -> _ArraysT:
    return type(arrays)(*(part[rows] for part in arrays))


def _runs(models: Sequence[Auto], inputs: Inputs) -> Iterator[tuple[Auto, slice]]:
    """Cuts the rows into runs of one model and one timeline."""
    timelines = past_in(inputs).timelines
    for _, group in groupby(range(len(models)), lambda row: (id(models[row]), id(timelines[row]))):
        rows = list(group)
        yield models[rows[0]], slice(rows[0], rows[-1] + 1)


def _expected(
    runs: list[tuple[Auto, slice]], inputs: Inputs, days: EarlierDays, profiles: Profiles
) -> tuple[Expected | None, Array]:
    """`InputEffects.expected` for each run. It is zero for a stream that has not learned its known inputs."""
    found = np.zeros((len(Expected._fields) + 1, len(inputs), days.columns.ahead.stop, 1), np.float32)
    for model, run in runs:
        if model.effects:
            expected, added = model.effects.expected(inputs.rows(run), days.rows(run), _rows(profiles, run))
            found[:, run] = *expected, added
    return Expected(*found[:-1]) if found.any() else None, found[-1]
