"""Columns by name: how a flag finds one, how a message lists them, and what most of a column's cells are."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence

from gridcast.reading.cells.dates import normalised
from gridcast_schemas.errors import GridcastError

_SHOWN = 24
_TRAILING_UNIT = re.compile(r"\s*[\[(][^\[(]*[\])]$|[ _][km]?(wh?|va|var|varh)$", re.IGNORECASE)


def listing(names: Sequence[str]) -> str:
    """Quotes names for a message, cutting long names and long lists short."""
    return ", ".join(repr(name[:60]) for name in names[:_SHOWN]) + (", ..." if len(names) > _SHOWN else "")


def handle(names: Sequence[str], place: int) -> str:
    """What a flag must say to get this column: its name or, if another has the same, `column N`."""
    return names[place] if names.count(names[place]) == 1 else f"column {place + 1}"


def choices(names: Sequence[str], places: Sequence[int]) -> str:
    """Lists columns for a message, each as a flag can name it."""
    shown = [
        repr(handle(names, place)[:60]) + f" ({names[place][:60]})" * (handle(names, place) != names[place])
        for place in places[:_SHOWN]
    ]
    return ", ".join(shown) + (", ..." if len(places) > _SHOWN else "")


def words(name: str) -> str:
    """A name in lower case, with `HourEnding` and `hour_ending` as two words."""
    return normalised(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])|_", " ", name))


def mostly(cells: Sequence[str], test: Callable[[str], object]) -> bool:
    """Whether more than half of the cells pass the test, judged by some forty of them."""
    spread = cells[:: max(len(cells) // 40, 1)]
    return 2 * sum(bool(test(cell)) for cell in spread) > len(spread)


def fitting(names: Sequence[str], wanted: str) -> list[int]:
    """The columns of this name: exactly, else spelt loosely, else as `column N`, else by words or a part of one."""
    spelt = [unicodedata.normalize("NFKC", name) for name in names]
    part = normalised(unicodedata.normalize("NFKC", wanted))
    tests: list[Callable[[int], object]] = [
        lambda place: names[place] == wanted,
        lambda place: normalised(spelt[place]) == part,
        lambda place: _squeezed(spelt[place]) == _squeezed(part),
        lambda place: part == f"column {place + 1}",
        lambda place: _squeezed(_TRAILING_UNIT.sub("", spelt[place])) == _squeezed(part),
        lambda place: _begins_a_word(part, spelt[place]),
        lambda place: part in normalised(spelt[place]),
    ]
    return next(filter(None, (list(filter(test, range(len(names)))) for test in tests)), [])


def _squeezed(name: str) -> str:
    return re.sub("[ _]", "", normalised(name))


def _begins_a_word(part: str, name: str) -> bool:
    """As `active` does in `Active power` and `sumActive`, but not in `Reactive power`."""
    return any(re.search(rf"(?<![^\W_]){re.escape(part)}", each) for each in (normalised(name), words(name)))


def named(names: Sequence[str], wanted: str, flag: str) -> int:
    """The one column that `flag` names. Raises `GridcastError` if none or several fit."""
    return the_one(names, fitting(names, wanted), wanted, flag)


def the_one(names: Sequence[str], matching: Sequence[int], wanted: str, flag: str) -> int:
    """Like `named`, given the columns that fit."""
    if len(matching) > 1:
        raise GridcastError(f"{flag} {wanted!r} fits several columns: {choices(names, matching)}")
    if not matching:
        plain = wanted.isascii() or "".join(names).isascii()
        hint = "" if plain else "; if the file's encoding has garbled them, give a number, as in 'column 2'"
        raise GridcastError(f"{flag}: there is no column {wanted!r}; the columns are {listing(names)}{hint}")
    return matching[0]
