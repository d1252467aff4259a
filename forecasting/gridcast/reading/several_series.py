"""Finds that a file holds several series, and which columns tell them apart."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from gridcast.arrays import Array
from gridcast.reading.cells.dates import is_clock, is_date, normalised
from gridcast.reading.cells.numbers import is_number
from gridcast.reading.columns import handle, listing
from gridcast.reading.table import Cells, Table
from gridcast_schemas.errors import GridcastError

_SERIES_ID = re.compile(r"entity_id|statistic_id|stream|_field|_measurement|nmi|suffix", re.IGNORECASE)
"""Columns that name a series, so that two values in one are two series even where their stamps never meet."""


def id_columns(table: Table) -> list[int]:
    """The columns whose names show that they name a series."""
    return [place for place, name in enumerate(table.names) if _SERIES_ID.fullmatch(name)]


def check_one_id(table: Table, cells: Cells) -> None:
    """Raises `GridcastError` if one of the `id_columns` has two values."""
    columns = {place: cells.columns[place] for place in id_columns(table)}
    if mixed := {place: own for place, own in columns.items() if len({*map(normalised, set(own))} - {""}) > 1}:
        raise choose_series(table.names, dict(mixed))


def check_no_overlap(table: Table, cells: Cells, seconds: Array) -> None:
    """Raises `GridcastError` if rows that the layout tells apart cover the same time.

    Those that follow each other are one series, as when a market goes from hours to quarter-hours.
    """
    key = np.zeros(len(seconds), int)
    telling: dict[int, Sequence[str]] = {}
    for place in table.ids:
        joint = _joined(key, pd.factorize(np.array(cells.columns[place], object))[0])
        if joint.max() > key.max():
            key, telling[place] = joint, cells.columns[place]
    spans = pd.Series(seconds).groupby(key).agg(["min", "max"]).sort_values("min").to_numpy()
    if any(later[0] <= earlier[1] for earlier, later in pairwise(spans)):
        raise choose_series(table.names, telling)


def _joined(key: Array, code: Array) -> Array:
    """One code for each pair of the two."""
    return pd.factorize(key * (code.max() + 1) + code)[0]


def choose_series(names: list[str], columns: dict[int, Sequence[str]]) -> GridcastError:
    """The refusal that asks for a value in each of these columns."""
    flags = (
        f"--where '{handle(names, place)}=...': {listing(list(dict.fromkeys(cell.strip() for cell in cells)))}"
        for place, cells in columns.items()
    )
    return GridcastError(f"it holds several series; choose with {'; and '.join(flags)}")


def telling_columns(seconds: Array, columns: dict[int, list[str]]) -> dict[int, Sequence[str]]:
    """The few columns that, with the stamp, tell most rows apart. Empty if none do."""
    key = pd.factorize(seconds, use_na_sentinel=False)[0]
    most = 2 * np.bincount(key).max()
    candidates = {place: pd.factorize(np.array(cells, object)) for place, cells in columns.items()}
    codes = {place: code for place, (code, distinct) in candidates.items() if _may_be_ids(distinct, most)}
    chosen: dict[int, Sequence[str]] = {}

    def gain(place: int) -> tuple[int, bool, int]:
        """Of columns that tell as many rows apart, words come first, and then the fewest values."""
        distinct = candidates[place][1]
        return _joined(key, codes[place]).max() - key.max(), not is_number(_first(distinct)), -len(distinct)

    while codes and (repeats := len(key) - key.max() - 1):
        best = max(codes, key=gain)
        if 4 * gain(best)[0] < repeats or 10 * repeats < len(key):
            break
        key, chosen[best] = _joined(key, codes[best]), columns[best]
    return chosen


def _first(distinct: Array) -> str:
    return str(next(filter(str.strip, distinct), "").strip())


def _may_be_ids(distinct: Array, most: int) -> bool:
    first = _first(distinct)
    # A measurement tells rows apart too, but has far more values than there are series.
    is_measured = is_number(first) and not all(cell.strip().isdigit() for cell in distinct)
    return 1 < len(distinct) <= most and not (is_measured or is_date(first) or is_clock(first))
