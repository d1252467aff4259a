"""Weighted ridge regression, with each fold left out in turn."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from gridcast.arrays import Array

FOLDS = 4


def in_folds(folds: Array) -> tuple[Array, list[slice]]:
    """The order that sorts rows by their fold, from 0 to under `FOLDS`, and each fold's rows in that order."""
    order = np.argsort(folds, kind="stable")
    return order, [slice(*pair) for pair in pairwise(np.searchsorted(folds[order], np.arange(FOLDS + 1)))]


class Ridge:
    """Regressions on one set of features, which it scales in place. The last is a constant, and has no penalty."""

    def __init__(self, features: Array, weights: Array, parts: list[slice]) -> None:
        self._roots, self._parts = np.sqrt(weights), parts
        self.features = np.multiply(features, self._roots[:, None], out=features)
        grams = np.array([features[part].T @ features[part] for part in parts], float)
        self._grams = np.concatenate([grams.sum(axis=0) - grams, grams.sum(axis=0)[None]])
        self._rounding = 1e-5 * float(weights.sum())
        self._factors: dict[float, list[Array]] = {}

    def solved(self, targets: Array, penalties: Sequence[float]) -> tuple[Array, Array]:
        """For each penalty: the coefficients without each part and with all, and each target's value without its own.

        The shapes are (penalties, parts + 1, features) and (penalties, targets).
        """
        sums = np.array([targets[part] * self._roots[part] @ self.features[part] for part in self._parts], float)
        sums = np.vstack([sums.sum(axis=0) - sums, sums.sum(axis=0)])
        found = np.empty((len(penalties), *sums.shape), np.float32)
        for own, penalty in zip(found, penalties, strict=True):
            for place, factor in enumerate(self._factored(penalty)):
                own[place] = dpotrs(factor, sums[place], lower=True)[0]
        left_out = [self.features[part] @ found[:, place].T for place, part in enumerate(self._parts)]
        return found, np.concatenate(left_out).T / self._roots

    def _factored(self, penalty: float) -> list[Array]:
        if penalty not in self._factors:
            ridge = np.append(np.full(self._grams.shape[1] - 1, penalty), 0) + self._rounding
            self._factors[penalty] = [_cholesky(gram, ridge) for gram in self._grams]
        return self._factors[penalty]


def _cholesky(gram: Array, diagonal: Array) -> Array:
    """The lower factor of their sum. SciPy's own function spends as long on copies and checks."""
    matrix = gram.copy()
    matrix.ravel()[:: len(matrix) + 1] += diagonal
    factor, failure = dpotrf(matrix.T, lower=True, clean=False, overwrite_a=True)
    if failure:
        raise np.linalg.LinAlgError("the regression's features are not finite")
    return factor
