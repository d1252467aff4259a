"""Values that meters and loggers send when a register overflows or has nothing to report."""

from __future__ import annotations

import math

_LIMITS = (2**15 - 1, 2**15, 2**16 - 2, 2**16 - 1, 2**23 - 1, 2**24 - 1, 2**31, 2**32)
"""Of signed and unsigned registers. The tolerance lets each of the last two stand for its neighbours as well."""
_CODES = tuple(limit * 10.0**power for limit in _LIMITS for power in range(-3, 4))
_NINES = (9999.0, 9999.9, 99999.0, 99999.9, 999999.0, 9999999.0, 99999999.0, 999999999.0)
_TOLERANCE = 2e-7
"""A code may have passed through a 32-bit float."""


def is_register_code(value: float, nines: bool = True) -> bool:
    """Whether the value, of either sign, is a register's limit times a power of ten, or with `nines` a row of nines.

    A true measurement can be any of these numbers, so this alone does not make a tick wrong.
    """
    codes = _CODES + _NINES if nines else _CODES
    return any(math.isclose(abs(value), code, rel_tol=_TOLERANCE) for code in codes)
