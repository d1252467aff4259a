"""Writes rounded numbers into JSON text that many messages share, with no Python object for a number."""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple

import msgspec
import numpy as np
import orjson

from gridcast.arrays import Array
from gridcast.kernels import helper, kernel

_HOLE = 0
HOLE: Any = msgspec.Raw(bytes([_HOLE]))
"""Stands for a number in what a stencil is made of."""

_DIGITS = 15
"""A float keeps so many, so that no shorter text gives the same float."""
_LONGEST = _DIGITS + 3
_SMALLEST = 1e-5
"""Below it, JSON writers use an exponent."""
_POWERS = 10.0 ** np.arange(_DIGITS + 1)
_MINUS, _POINT, _ZERO = b"-.0"


def raw_json(values: Array) -> msgspec.Raw:
    """Any array as nested JSON lists, for a field of a message."""
    return msgspec.Raw(orjson.dumps(np.ascontiguousarray(values, np.float64), option=orjson.OPT_SERIALIZE_NUMPY))


def rounded_json(values: Array, decimals: int) -> msgspec.Raw:
    """The same text, and sooner, if the numbers have about so many decimals."""
    return _nested(values.shape).filled(values.ravel(), decimals)


class Stencil(NamedTuple):
    """JSON text with holes, and for each hole the place of its number."""

    text: Array
    places: Array

    @classmethod
    def of(cls, value: Any, places: Array) -> Stencil:
        """From a message, or a part of one, that has a `HOLE` for each of `places`."""
        return cls(np.frombuffer(msgspec.json.encode(value), np.uint8), places)

    def filled(self, numbers: Array, decimals: int) -> msgspec.Raw:
        """The text with these numbers, each as short as can be read back exactly."""
        numbers = np.ascontiguousarray(numbers, np.float64)
        written = np.empty(len(self.text) + _LONGEST * len(self.places), np.uint8)
        if length := _fill(self.text, self.places, numbers, min(max(decimals, 1), _DIGITS), written):
            return msgspec.Raw(written[:length].tobytes())
        first, *pieces = self.text.tobytes().split(bytes(HOLE))
        texts = bytes(raw_json(numbers[self.places]))[1:-1].split(b",")
        return msgspec.Raw(first + b"".join(map(bytes.__add__, texts, pieces)))


@lru_cache(maxsize=64)
def _nested(shape: tuple[int, ...]) -> Stencil:
    value = HOLE
    for length in reversed(shape):
        value = [value] * length
    return Stencil.of(value, np.arange(np.prod(shape)))


@kernel
def _fill(text: Array, places: Array, numbers: Array, decimals: int, written: Array) -> int:
    """Copies the text with a number in each hole, and returns its length; or 0 if a number needs an exponent."""
    length = hole = 0
    for character in text:
        if character != _HOLE:
            written[length] = character
            length += 1
            continue
        number = numbers[places[hole]]
        digits, scale = _as_decimal(abs(number), decimals)
        if digits < 0:
            return 0
        if np.signbit(number):
            written[length] = _MINUS
            length += 1
        count = scale + 1
        while count < _DIGITS and digits >= _POWERS[count]:
            count += 1
        rest = np.uint64(digits)
        for place in range(count, -1, -1):
            if place == count - scale:
                written[length + place] = _POINT
            else:
                written[length + place] = np.uint64(_ZERO) + rest % np.uint64(10)
                rest //= np.uint64(10)
        length += count + 1
        while written[length - 1] == _ZERO and written[length - 2] != _POINT:
            length -= 1
        hole += 1
    return length


@helper
def _as_decimal(size: float, decimals: int) -> tuple[float, int]:
    """The whole number and the count of decimals that give this float exactly, or -1 if there are none."""
    if size == 0 or size >= _SMALLEST:
        for scale in range(decimals, _DIGITS + 1):
            digits = np.rint(size * _POWERS[scale])
            if digits < _POWERS[_DIGITS] and digits / _POWERS[scale] == size:
                return digits, scale
    return -1.0, 0
