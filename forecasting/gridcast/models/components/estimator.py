"""A scikit-learn estimator of one quantile, as a model."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from gridcast.arrays import Array
from gridcast.features import Inputs, Samples
from gridcast.models.base import FitContext
from gridcast.models.components.pooled import PooledModel, cases_of
from gridcast.models.components.shaping import excess_of, knot_levels, with_exponential_tails
from gridcast_schemas.errors import GridcastError

_KNOTS, _MAX_CASES = 7, 9000
_LEVEL_PARAMETERS = ("quantile", "quantile_alpha", "alpha")
_LOSS_PARAMETERS = ("loss", "objective")


@dataclass(frozen=True)
class EstimatorQuantiles(PooledModel):
    """A copy of `estimator` for each of a few levels, and exponential tails beyond.

    A fitted estimator could only be stored as a pickle. So the model keeps its cases, and fits again after loading.
    """

    estimator: ClassVar[Any]
    parameter: ClassVar[str]
    """The one that sets the level."""
    newest: ClassVar[dict[bytes, list[Any]]]
    """The last fit, by a digest of its cases, since a model is loaded twice on its way to serving."""

    features: Array
    targets: Array
    seed: int
    levels: Array

    @classmethod
    def around(cls, estimator: Any) -> type[Self]:
        """The model class for this estimator. Raises `GridcastError` if it does not estimate a quantile."""
        from sklearn.base import clone

        fields = {"estimator": clone(estimator), "parameter": _level_parameter(estimator), "newest": {}}
        return type(type(estimator).__name__, (cls,), fields)

    @classmethod
    def fit(cls, samples: Samples, context: FitContext) -> Self:
        cases = cases_of(samples, context, _MAX_CASES)
        return cls(*cases.frame, cases.features, cases.targets, context.seed, context.levels)

    @cached_property
    def _fitted(self) -> list[Any]:
        digest = hashlib.sha256(self.features.tobytes() + self.targets.tobytes() + b"%d" % self.seed).digest()
        if digest not in self.newest:
            fitted = [self._fit_one(level) for level in knot_levels(_KNOTS).tolist()]
            self.newest.clear()
            self.newest[digest] = fitted
        return self.newest[digest]

    def _fit_one(self, level: float) -> Any:
        from sklearn.base import clone

        own = clone(self.estimator)
        unseeded = [name for name, value in own.get_params().items() if name.endswith("random_state") and value is None]
        own.set_params(**dict.fromkeys(unseeded, self.seed % (1 << 31)), **{self.parameter: level})
        return own.fit(self.features, self.targets)

    @cached_property
    def _excess(self) -> Array:
        return excess_of(self.targets, self._fitted[0].predict(self.features), self._fitted[-1].predict(self.features))

    def case_quantiles(self, features: Array, inputs: Inputs) -> Array:
        knots = np.column_stack([each.predict(features) for each in self._fitted])
        return with_exponential_tails(knots, self._excess, self.levels)


def _level_parameter(estimator: Any) -> str:
    """In a pipeline, its name begins with that of a step."""
    parameters = estimator.get_params()
    for wanted in _LEVEL_PARAMETERS:
        for name in (name for name in parameters if name.rpartition("__")[2] == wanted):
            losses = [
                parameters[key] for each in _LOSS_PARAMETERS if (key := name.removesuffix(wanted) + each) in parameters
            ]
            if any("quantile" in str(loss) for loss in losses) or (wanted == "quantile" and not losses):
                return str(name)
    if parameters.get("objective") == "quantile":  # LightGBM lists alpha only once it is set
        return "alpha"
    example = 'HistGradientBoostingRegressor(loss="quantile")'
    raise GridcastError(f"{type(estimator).__name__} does not estimate a quantile; give one that does, like {example}")
