"""Values with their unit: in the cell, as in `1.50 kW`, or in a column beside it."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from gridcast.arrays import Array
from gridcast.reading.cells.numbers import is_number, parse_numbers
from gridcast.reading.options import ReadOptions
from gridcast.reading.table import Cells
from gridcast_schemas.errors import GridcastError

UNIT_COLUMN = re.compile(r"(.*\.)?(units?|uom|unit_of_measurement|einheit)", re.IGNORECASE)
_PREFIXED = re.compile(r"(?P<prefix>[µμmkKMG]?)(?P<base>(?i:wh?|vah?|varh?|j|v|a)(?: ?/ ?m\^?[2²])?)")
_OTHER = r"%|°[cf]|hz|m/s|km/h|mph|kn|m[3³]|(?:[$€£¢p]|ct?|[a-z]{3}|öre|øre) ?/ ?[km]wh"
_UNIT = rf"{_PREFIXED.pattern}|(?i:{_OTHER})"
_QUANTITY = re.compile(rf"\s*(?P<number>[-+\u2212.,'\d][\d.,'\s]*(?:[eE][+-]?\d+)?)\s*(?P<unit>{_UNIT})\s*")
_IN_CAPTION = re.compile(rf"(?:[\[(]|[ _](?=\S\S))(?P<unit>{_UNIT})[\])]?$")
_FACTORS = {"µ": 1e-6, "μ": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}


class Values(NamedTuple):
    """A column's numbers in one unit, which is empty if the file does not say."""

    numbers: Array
    unit: str
    notes: list[str]


def is_quantity(cell: str) -> bool:
    """Whether the cell is a number with a unit."""
    found = len(cell) < 60 and _QUANTITY.fullmatch(cell)
    return bool(found and is_number(found["number"]))


def unit_in_caption(caption: str) -> str:
    """The unit with which a column's name ends, as in `Import (kWh)`; otherwise empty."""
    found = _IN_CAPTION.search(caption)
    return found["unit"] if found else ""


def is_energy(unit: str) -> bool:
    """Whether a value in this unit is an amount, which grows with the length of its interval."""
    return bool(re.match(r"wh|vah|varh|j", _parsed(unit)[1]))


def factor_between(unit: str, target: str) -> float | None:
    """How many of `target` one `unit` is. None if they differ by more than a prefix."""
    (factor, base), (target_factor, target_base) = _parsed(unit), _parsed(target)
    return factor / target_factor if base == target_base else None


def _parsed(unit: str) -> tuple[float, str]:
    """The prefix as a factor, and the rest in one spelling."""
    if not (found := _PREFIXED.fullmatch(unit.strip())):
        return 1.0, unit.strip().lower()
    # In small letters throughout, mw is a megawatt.
    prefix = "M" if found["prefix"] == "m" and found["base"][0].islower() else found["prefix"]
    return _FACTORS[prefix], re.sub(r"[ ^]", "", found["base"].lower()).replace("²", "2")


def read_values(
    cells: Cells,
    place: int,
    beside: Sequence[list[str]],
    trusted: bool,
    point_is_decimal: bool,
    options: ReadOptions,
    others: Iterable[str],
) -> Values:
    """Reads a column as numbers in one unit. Raises `GridcastError` if its cells' units do not convert.

    `beside` are the table's columns of units, which are `trusted` if they are known to be about this column. Values
    go into `options.unit` if theirs is beyond doubt. For the rest, see `parse_numbers`.
    """
    texts, units = _split(cells.columns[place])
    numbers = parse_numbers(texts, cells.lines, options.decimal, point_is_decimal, others)
    if units is None and len(beside) == 1:
        units = [cell.strip() for cell in beside[0]]
    else:
        trusted = True
    if units is None:
        return Values(numbers, "", [])
    stated = _stated(units, numbers)
    common = _common(stated, options.unit if trusted else "")
    if common is None and trusted:
        raise _mixed(stated, units, numbers, cells.lines)
    if not common or not (trusted or re.fullmatch(_UNIT, common)):
        return Values(numbers, "", [])
    factors = {unit: factor_between(unit, common) or 1.0 for unit in set(units)}
    converted = [unit for unit in stated if factors[unit] != 1]
    notes = [f"values in {' and '.join(converted)} were converted to {common}"] if converted else []
    with np.errstate(over="ignore"):
        scaled = numbers * np.array([factors[unit] for unit in units]) if converted else numbers
    return Values(np.where(np.isinf(scaled), np.nan, scaled), common, notes)


def _split(cells: list[str]) -> tuple[list[str], list[str] | None]:
    """The number and the unit in each cell. None for the units if no cell has one."""
    found = {cell: match for cell in set(cells) if len(cell) < 60 and (match := _QUANTITY.fullmatch(cell))}
    if not found:
        return cells, None
    numbers = [found[cell]["number"] if cell in found else cell for cell in cells]
    return numbers, [found[cell]["unit"] if cell in found else "" for cell in cells]


def _stated(units: list[str], numbers: Array) -> list[str]:
    """The units that matter. Zero is the same in any, and bare numbers beside a single unit are in that."""
    counting = dict.fromkeys(compress(units, np.abs(numbers) > 0)) or dict.fromkeys(filter(None, units[:1]))
    named = list(filter(None, counting))
    return named if len(named) == 1 else list(counting)


def _common(stated: list[str], wanted: str) -> str | None:
    """The wanted unit if all convert to it; else the smallest of theirs, but for milliwatts. None if there is none."""
    if not stated:
        return ""
    if any(factor_between(unit, stated[0]) is None for unit in stated):
        return None
    if wanted and factor_between(stated[0], wanted):
        return wanted
    return min(stated, key=lambda unit: (_parsed(unit)[0] < 1, _parsed(unit)[0]))


def _mixed(stated: list[str], units: list[str], numbers: Array, lines: list[int]) -> GridcastError:
    first = next(filter(None, stated))
    odd = next(unit for unit in stated if factor_between(unit, first) is None)
    row = next(row for row, unit in enumerate(units) if unit == odd and abs(numbers[row]) > 0)
    what = f"is in {odd[:20]}" if odd else "has no unit"
    return GridcastError(f"line {lines[row]}: this value {what}, and others are in {first[:20]}; choose with --where")
