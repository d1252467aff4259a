"""Solves many small systems of linear equations. LAPACK would spend most of its time on the call for each."""

from __future__ import annotations

import math

import numpy as np

from gridcast.arrays import Array
from gridcast.kernels import helper, kernel


@kernel
def solve_each(matrices: Array, vectors: Array) -> Array:
    """(systems, n) The solution for each positive definite matrix (systems, n, n) and its vector (systems, n)."""
    size = vectors.shape[1]
    solutions = np.empty(vectors.shape, np.float32)
    lower = np.empty((size, size))
    solution = np.empty(size)
    for system in range(len(vectors)):
        _factor(matrices[system], lower)
        for row in range(size):
            rest = float(vectors[system, row])
            for column in range(row):
                rest -= lower[row, column] * solution[column]
            solution[row] = rest / lower[row, row]
        for row in range(size - 1, -1, -1):
            rest = solution[row]
            for column in range(row + 1, size):
                rest -= lower[column, row] * solution[column]
            solution[row] = rest / lower[row, row]
            solutions[system, row] = solution[row]
    return solutions


@helper
def _factor(matrix: Array, lower: Array) -> None:
    """Fills the lower triangle whose product with its own transpose is the matrix."""
    for column in range(len(matrix)):
        for row in range(column, len(matrix)):
            rest = float(matrix[row, column])
            for earlier in range(column):
                rest -= lower[row, earlier] * lower[column, earlier]
            lower[row, column] = math.sqrt(rest) if row == column else rest / lower[column, column]
