"""Numbers as people write them: decimal commas, thousands separators, and many words for "missing"."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterable, Sequence

import numpy as np

from gridcast.arrays import Array
from gridcast.reading.options import DecimalMark
from gridcast_schemas.errors import GridcastError

_MISSING = {"", "-", "--", "\u2013", "\u2014", "?", "na", "n/a", "n/e", "n.a.", "#n/a", "#nv", "<na>", "\\n"}
_MISSING |= {"nan", "null", "none", "missing", "inf", "-inf", "+inf", "infinity", "-infinity"}
# What Home Assistant, openHAB and loggers write while a sensor is out of reach.
_MISSING |= {"unavailable", "unknown", "undefined", "undef", "uninitialized", "offline", "no data", "nil", "---"}
_TIDY = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"})
_CURRENCY = re.compile(r"\s*[$€£]\s*")


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+"
    return re.compile(rf"[+-]?(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?", re.ASCII)


_PATTERNS: dict[DecimalMark, re.Pattern[str]] = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}
_PLAIN = {"point": str.maketrans("", "", ", '"), "comma": str.maketrans(",", ".", ". '")}


def is_missing(cell: str) -> bool:
    """Whether the cell is empty or a word for a missing value, such as `n/a`."""
    return cell.strip().lower() in _MISSING


def is_number(cell: str) -> bool:
    """Whether the cell is a number, with either decimal mark."""
    return bool(_marks(_tidy(cell)))


def parse_numbers(
    cells: Sequence[str], lines: Sequence[int], mark: DecimalMark | None, point_is_decimal: bool, others: Iterable[str]
) -> Array:
    """Reads a column as floats with one decimal mark throughout, and NaN where missing. `lines` is for errors.

    Unless `mark` is given, the cells decide it, then `others`, the cells of other columns, then `point_is_decimal`. A
    doubt that remains raises `GridcastError`.
    """
    distinct = {cell: _tidy(cell) for cell in dict.fromkeys(cells) if not is_missing(cell)}
    possible = _possible_marks(distinct, mark, cells, lines)
    doubtful = next((cell for cell in distinct if "," in cell or "." in cell), None)
    if len(possible) > 1 and doubtful is not None:
        possible = _marks_shown(others, point_is_decimal and "," not in "".join(distinct))
        if len(possible) != 1:
            raise GridcastError(
                f"line {lines[cells.index(doubtful)]}: {doubtful.strip()!r} may have a decimal mark or a thousands "
                "separator; say --decimal point or --decimal comma"
            )
    plain = _PLAIN[max(possible)]
    parsed = {cell: float(tidy.translate(plain)) for cell, tidy in distinct.items()}
    numbers = np.array([parsed.get(cell, np.nan) for cell in cells], float)
    return np.where(np.isinf(numbers), np.nan, numbers)  # 1e999 is as missing as inf


def _possible_marks(
    distinct: dict[str, str], mark: DecimalMark | None, cells: Sequence[str], lines: Sequence[int]
) -> set[DecimalMark]:
    possible: set[DecimalMark] = {mark} if mark else {"point", "comma"}
    for cell, tidy in distinct.items():
        fitting = _marks(tidy)
        if not fitting & possible:
            problem = f"does not have a decimal {min(possible)} like the rest" if fitting else "is not a number"
            raise GridcastError(f"line {lines[cells.index(cell)]}: the value {cell.strip()[:40]!r} {problem}")
        possible &= fitting
    return possible


def _marks_shown(others: Iterable[str], else_point: bool) -> set[DecimalMark]:
    shown = {min(marks) for other in others if len(marks := _marks(_tidy(other))) == 1}
    return {"point"} if else_point and not shown else shown


def whole_numbers(cells: Sequence[str], lines: Sequence[int], what: str) -> Array:
    """Reads a column of integers, such as hours. An error names the line, and calls the value `what`."""
    with contextlib.suppress(ValueError, OverflowError):
        numbers = np.array(cells, float)
        if (numbers == numbers.round()).all() and (np.abs(numbers) < 1e6).all():
            return numbers.astype(np.int64)
    row = next((row for row, cell in enumerate(cells) if not re.fullmatch(r"\s*\d{1,5}(\.0*)?\s*", cell)), 0)
    raise GridcastError(f"line {lines[row]}: the {what} {cells[row][:40]!r} is not a whole number")


def _tidy(cell: str) -> str:
    text = _CURRENCY.sub("", cell.translate(_TIDY).strip().lower())
    if text.startswith("(") and text.endswith(")"):  # an accountant's negative
        return "-" + text[1:-1]
    return "-" + text[:-1] if len(text) > 1 and text.endswith("-") else text


def _marks(tidy: str) -> set[DecimalMark]:
    return {mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(tidy)}
