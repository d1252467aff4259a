"""Divides a sheet's first rows into the preamble, the header, rows of units, and the data."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from itertools import chain, islice
from typing import NamedTuple

from gridcast.reading.cells.dates import is_date, is_epoch
from gridcast.reading.cells.numbers import is_missing, is_number
from gridcast.reading.columns import mostly
from gridcast.reading.table import Row, Table
from gridcast_schemas.errors import GridcastError

TIME_WORDS = re.compile(
    r"time(?!.?zone)|date|datum|zeit(?!zone)|stamp|epoch|unix|mtu|period|year|hour|fecha|tijd|^(ts?|data|dag|day)$"
)

_NO_HEADER = re.compile(r"sep=|#(group|datatype|default)$", re.IGNORECASE)
_UNIT = re.compile(
    r"[\[(].*[\])]|[kmg]?(w|wh|va|var|varh|j|v|a|hz)|[\w€$£-]{1,7}/[\w^²/-]{1,8}|°.?|deg ?[cf]?|%|-"
    r"|ts|rn|avg|smp|min|max|tot|std|utc|[dmyhs]{2,4}([ ./:t-][dmyhs]{2,4})+",
    re.IGNORECASE,
)
_FIGURE = re.compile(r"\W{0,2}\d|[^\d#]{3,20}\d.*\d:\d")
_FEW_ROWS = 3
SAMPLE_ROWS = 2000


class _Shape(NamedTuple):
    """What the rows of data have in common."""

    cells: int
    width: int
    """Up to the last cell that is filled."""
    used: list[int]
    """The columns that are not blank in all the later rows. The earlier ones may be a padded preamble."""
    dated: list[int]
    numeric: list[int]

    @property
    def key(self) -> int:
        return (self.dated or self.numeric)[0]

    def may_be_data(self, row: list[str]) -> bool:
        if self.key >= len(row):
            return False
        if self.dated:
            return is_date(row[self.key])
        numbers = sum(is_number(row[place]) or is_missing(row[place]) for place in self.numeric if place < len(row))
        return is_number(row[self.key]) and 2 * len(row) > self.cells and 2 * numbers >= len(self.numeric)

    def is_typical(self, row: list[str]) -> bool:
        if len(row) != self.cells or sum(map(bool, row[self.width :])) > 1 or not self.may_be_data(row):
            return False
        filled = [row[place] for place in self.numeric if place != self.key and not is_missing(row[place])]
        return bool(filled) and all(map(is_number, filled))


def table_under_header(why: str, rows: Iterable[Row], point_is_decimal: bool) -> Table:
    """The table among a file's rows, less what stands above it. Raises `GridcastError` if no row looks like data."""
    rest = iter(rows)
    if not (sample := list(islice(rest, SAMPLE_ROWS))):
        raise GridcastError("it is empty")
    trimmed = [[cell.strip() for cell in cells] for _, cells in sample]
    shape = _shape(trimmed)
    first = _first_data_row(trimmed, shape)
    place = _Above(trimmed[:first], shape).header_place()
    header = None if place is None else [trimmed[place][0].lstrip("# "), *trimmed[place][1:]]
    written = header or [""] * len(trimmed[first])
    return Table(
        why,
        names=[name or f"column {number}" for number, name in enumerate(written, start=1)],
        rows=chain(sample[first:], rest),
        header=header,
        preamble=trimmed[: first if place is None else place],
        units=[] if place is None else [(sample[at][0], trimmed[at]) for at in range(place + 1, first)],
        point_is_decimal=point_is_decimal,
    )


def may_have_id_first(row: list[str]) -> bool:
    """Whether a row that begins with `#` may be data whose id does, as `#12`: the time and a value come after it."""
    times = [cell for cell in row[1:] if is_date(cell) or is_epoch(cell)]
    figures = [cell for cell in row[1:] if _FIGURE.match(cell) or cell in times]
    return bool(times) and len(figures) > 1 and not is_date(row[0].lstrip("# "))


def _width(row: list[str]) -> int:
    return max((place + 1 for place, cell in enumerate(row) if cell), default=0)


def _body(rows: list[list[str]]) -> list[list[str]]:
    """Data is the kind of row that holds the most figures, however long the preamble or the footer."""
    kinds: dict[tuple[int, int], list[list[str]]] = {}
    figures = Counter[tuple[int, int]]()
    for row in rows:
        places = [place for place, cell in enumerate(row) if _FIGURE.match(cell)]
        if places and (not row[0].startswith("#") or may_have_id_first(row)):
            kind = len(row), places[0]
            kinds.setdefault(kind, []).append(row)
            figures[kind] += len(places) if len(row) > 1 else 0
    return kinds[max(reversed(figures), key=figures.__getitem__)] if figures else [[]]


def _shape(rows: list[list[str]]) -> _Shape:
    body = _body(rows)
    columns = list(zip(*body[len(body) // 2 :], strict=True))
    dated = [place for place, cells in enumerate(columns) if mostly(cells, is_date)]
    filled = [[cell for cell in cells if not is_missing(cell)] for cells in columns]
    numeric = [place for place, cells in enumerate(filled) if place not in dated and mostly(cells, is_number)]
    if not dated and not numeric:
        raise GridcastError("no row has a time and a value")
    used = [place for place, cells in enumerate(columns) if any(cells)]
    return _Shape(len(columns), used[-1] + 1, used, dated, numeric)


def _first_data_row(rows: list[list[str]], shape: _Shape) -> int:
    """The first row that may be data, unless a header follows that shows it to be part of the preamble."""

    def is_new_header(place: int) -> bool:
        row = rows[place]
        is_text = sum(map(bool, row)) > 1 and not any(is_number(cell) or is_date(cell) for cell in row)
        return is_text and row not in rows[:place]

    first, typical = None, 0
    for place, row in enumerate(rows):
        if shape.may_be_data(row):
            first = place if first is None else first
            typical += shape.is_typical(row)
            if typical > _FEW_ROWS:
                break
        elif first is not None and is_new_header(place):
            follows = sum(map(shape.may_be_data, rows[place + 1 : place + 30]))
            if follows and (not typical or (follows >= typical and _names_time(row, shape))):
                first, typical = None, 0
    if first is None:
        raise GridcastError("no row has a time and a value")
    return first


def _names_time(row: list[str], shape: _Shape) -> bool:
    cells = [row[place] for place in shape.dated if place < len(row)] if shape.dated else row[: shape.width]
    return any(TIME_WORDS.search(cell.lower()) for cell in cells)


class _Above(NamedTuple):
    """The rows above the data, of which one may be its header."""

    rows: list[list[str]]
    shape: _Shape

    def header_place(self) -> int | None:
        """The row that names the most of the data's columns. None if there is none."""
        places = [place for place, row in enumerate(self.rows) if self._may_be_header(row)]
        return max(places[-60:], key=lambda place: self._rank(place, places), default=None)

    def _may_be_header(self, row: list[str]) -> bool:
        is_full = len(row) > 1 and sum(map(bool, row)) > (self.shape.width > 2)
        return is_full and not _NO_HEADER.match(row[0]) and not any(map(is_date, row))

    def _rank(self, place: int, places: list[int]) -> tuple[float, ...]:
        row = self.rows[place]
        timed = _names_time(row, self.shape)
        # Over two columns, each line of a preamble is as full as the header.
        order = -place if timed and self.shape.width > 2 else place
        distinct = len(set(row[: self.shape.width]))
        return (
            not self._is_units(place),
            not self._heads_values(place, places),
            self._covered(place),
            timed,
            distinct,
            order,
        )

    def _is_units(self, place: int) -> bool:
        return all(_UNIT.fullmatch(cell) for cell in self.rows[place] if cell)

    def _covered(self, place: int) -> float:
        """How many of the data's columns the row names."""
        row = self.rows[place]
        timed = _names_time(row, self.shape)
        names = [row[at] for at in self.shape.used if at < len(row) and row[at]]
        count = sum(timed or not is_number(name) for name in names)
        # An index has no name, and some providers name a column that they leave out.
        return count + (not row[0] and 0 in self.shape.used) - (_width(row) > self.shape.width) / 2

    def _heads_values(self, place: int, places: list[int]) -> bool:
        """As in a block on the site, whose values come between it and the header."""
        below = self.rows[place + 1] if place + 1 < len(self.rows) else [""]
        if not below[0] or not any(is_number(cell) or is_date(cell) for cell in below):
            return False
        rivals = (later for later in places if later > place + 1 and not self._is_units(later))
        return any(self._covered(later) >= self._covered(place) - 1 for later in rivals)
