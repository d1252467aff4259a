"""How a forecast's steps move together, in two numbers for each step, and many paths that are drawn from that.

The two are a step's correlation with the step before it, and with the sum of all steps before it. Peaks depend most on
the first, and the second keeps the variance of every running total.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from gridcast.arrays import Array
from gridcast.postprocessing.distribution import Distribution

_DECIMALS = 3
_LEAST_VARIANCE = 1e-4


def links_of(correlation: Array) -> Array:
    """(2, steps - 1) For each later step, its correlation with the previous one, and with the sum of all earlier."""
    with_sums = np.tril(correlation, -1).sum(axis=1)
    sum_variances = (2 * with_sums + 1).cumsum()
    with_earlier = with_sums[1:] / np.sqrt(np.maximum(sum_variances[:-1], _LEAST_VARIANCE))
    return np.array([np.diagonal(correlation, -1), with_earlier]).round(_DECIMALS) + 0.0


def drawn_ranks(links: Array, count: int, seed: Sequence[int]) -> Array:
    """(steps, count) The rank of each of so many paths at each step. Each step is regressed on its two links."""
    noise = np.random.default_rng(seed).standard_normal((links.shape[1] + 1, count))
    scores, total = [noise[0]], noise[0]
    variance = covariance = 1.0
    """Of the total so far, and of that with its last step."""
    for (with_previous, with_earlier), own in zip(links.T.tolist(), noise[1:], strict=True):
        spread = np.sqrt(variance)
        overlap = min(max(covariance / spread, -1 + _LEAST_VARIANCE), 1 - _LEAST_VARIANCE)
        on_total = (with_earlier - overlap * with_previous) / (1 - overlap**2)
        on_previous = with_previous - overlap * on_total
        explained = on_previous * with_previous + on_total * with_earlier
        rest = np.sqrt(max(1 - explained, _LEAST_VARIANCE))
        scores.append(
            (on_previous * scores[-1] + on_total * total / spread + rest * own) / np.sqrt(explained + rest**2)
        )
        total = total + scores[-1]
        covariance = 1 + with_earlier * spread
        variance = max(variance + 2 * with_earlier * spread + 1, _LEAST_VARIANCE)
    return np.argsort(scores, axis=1).argsort(axis=1).astype(np.min_scalar_type(count))


def along(distribution: Distribution, ranks: Array) -> Array:
    """(steps, count) The paths' values. At each step, every path has the middle of an equal share."""
    count = ranks.shape[1]
    middles = ndtri((np.arange(count) + 0.5) / count)
    rows = zip(distribution.scores, distribution.values, ranks, strict=True)
    return np.array([np.interp(middles, scores, values)[own] for scores, values, own in rows])
