"""The stored form for short horizons: an ensemble of small networks that the stream had trained by itself."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gridcast.algorithms import network
from gridcast.algorithms.network import Design
from gridcast.arrays import Array
from gridcast.features import Inputs, Samples
from gridcast.models.base import FitContext, Model
from gridcast.models.components.targets import every_target

_ANCHOR_MOVES, _ANCHOR_LEAD_MOVES = [1, 2, 8, 10, 12, 15, 16, 19, 20], [0, 2, 8, 9]
_EXTREME_MOVES = [16, 20]
_MAX_SCORE = 5


@dataclass(frozen=True)
class StoredModel(Model):
    """A model that can be loaded, but no longer fitted."""

    @classmethod
    def fit(cls, samples: Samples, context: FitContext) -> Self:
        raise NotImplementedError("a stored model of an earlier release is replaced, and not fitted again")


@dataclass(frozen=True)
class NearAuto(StoredModel):
    """The mean of the members' quantiles."""

    levels: list[float]
    landmarks: Array
    scaler: Array
    parameters: Array
    span: Array
    lifetime: list[float] | None = None

    @classmethod
    def load(cls, saved: dict[str, Any]) -> Self:
        return cls(**saved | {"parameters": saved["parameters"].astype(np.float32, copy=False)})

    def predict(self, inputs: Inputs) -> Array:
        design = scaled(self._design(inputs), self.scaler)
        quantiles = np.sort(network.forward(network.layers(self.parameters, design), design, tuple(self.levels)))
        mean = quantiles.mean(axis=0).reshape(*inputs.day_share.shape, -1)
        # Beyond all that it has seen, a forecast grows by the logarithm only.
        seen = np.concatenate([self.span - inputs.base[:, None], inputs.moves[:, _EXTREME_MOVES]], axis=1)
        within = mean.clip(seen.min(axis=1)[:, None, None], seen.max(axis=1)[:, None, None])
        return within + np.copysign(np.log1p(np.abs(mean - within)), mean - within)

    def _design(self, inputs: Inputs) -> Design:
        rows, leads = every_target(inputs)
        base, root = inputs.base[:, None], np.sqrt(inputs.swing)[:, None]
        now = np.hstack([inputs.context, np.tanh(3 * (base - self.landmarks)), np.arcsinh(inputs.moves / root)])
        anchors = np.hstack([inputs.moves[:, _ANCHOR_MOVES], base, np.ones_like(base)])
        ahead, root = inputs.lead_moves[rows, leads], root[rows]
        return Design(
            inputs=np.hstack([now[rows], np.arcsinh(ahead / root), inputs.lead_context[rows, leads]]),
            anchors=np.hstack([anchors[rows], ahead[:, _ANCHOR_LEAD_MOVES]]),
            unit=root * (0.3 * (leads[:, None] + 1) ** 0.25).astype(np.float32),
        )


def scaled(design: Design, scaler: Array) -> Design:
    """The design with its inputs standardised and clipped."""
    return design._replace(inputs=((design.inputs - scaler[0]) / scaler[1]).clip(-_MAX_SCORE, _MAX_SCORE))
