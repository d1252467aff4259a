"""Quantile regression by boosted trees, with exponential tails (Chai 2018, section 4.5.4.3)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from msgspec import Meta, Struct

from gridcast.arrays import Array
from gridcast.features import Inputs, Samples
from gridcast.models.base import FitContext
from gridcast.models.components.pooled import Cases, PooledModel, cases_of
from gridcast.models.components.shaping import excess_of, knot_levels, with_exponential_tails

_MAX_CASES = 9000
_TREES = {"num_leaves": 10, "min_data_in_leaf": 80, "max_bin": 63, "learning_rate": 0.12}
_QUIET = {"num_threads": 1, "deterministic": True, "force_col_wise": True, "verbosity": -1}


@dataclass(frozen=True)
class BoostedQuantiles(PooledModel):
    """Boosted trees for the levels from 5% to 95%, and exponential tails beyond. Needs the models extra.

    LightGBM fits one forest on the pinball loss for each of a few evenly spaced levels, the knots. Levels between the
    knots are interpolated. Each tail's scale is the mean distance by which training outcomes passed the outermost knot.

    Trees cannot extrapolate beyond the targets that they have seen, and the tails' scales do not depend on the inputs.
    The cost grows with `knots` times `trees`.

    Its `model_options` default to `knots=7`, `trees=60`.

    References
    ----------
    Chai, S. (2018). *Quantification of the forecasting uncertainty in smart grid*. PhD thesis, section 4.5.4.3.

    Examples
    --------
    >>> from gridcast import Stream
    >>> stream = Stream("hub", kind="price", model="gbm", model_options={"knots": 13, "trees": 100})
    """

    class Options(Struct, frozen=True):
        """The `model_options` of `gbm`."""

        knots: Annotated[int, Meta(ge=3, le=91)] = 7
        """The number of levels that get a forest, evenly spaced from 5% to 95%."""
        trees: Annotated[int, Meta(ge=1, le=2000)] = 60
        """The number of trees in each forest."""

    needs = ("lightgbm",)

    forests: list[str]
    """LightGBM's text form, one for each knot."""
    excess: Array
    """The mean distance of the outcomes below the lowest knot, and of those above the highest."""
    levels: Array

    @classmethod
    def fit(cls, samples: Samples, context: FitContext) -> Self:
        cases = cases_of(samples, context, _MAX_CASES)
        jobs = [(float(level), context.options.trees) for level in knot_levels(context.options.knots)]
        forests, fitted = zip(*context.executor.map(_grow, cases, jobs), strict=True)
        return cls(*cases.frame, list(forests), excess_of(cases.targets, fitted[0], fitted[-1]), context.levels)

    @cached_property
    def _boosters(self) -> list[Any]:
        import lightgbm

        return [lightgbm.Booster(model_str=forest) for forest in self.forests]

    def case_quantiles(self, features: Array, inputs: Inputs) -> Array:
        knots = np.column_stack([booster.predict(features, num_threads=1) for booster in self._boosters])
        return with_exponential_tails(knots, self.excess, self.levels)


def _grow(cases: Cases, job: tuple[float, int]) -> tuple[str, Array]:
    """Fits the forest for one (level, number of trees). Returns its text form and its fitted values."""
    import lightgbm

    parameters = {"objective": "quantile", "alpha": job[0], **_TREES, **_QUIET}
    booster = lightgbm.train(parameters, lightgbm.Dataset(cases.features, cases.targets), job[1])
    return booster.model_to_string(), np.asarray(booster.predict(cases.features, num_threads=1))
