"""ENTSO-E's market documents (IEC 62325): series of periods, whose points are numbered from the period's start."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator
from datetime import datetime
from itertools import count
from xml.etree.ElementTree import Element

from gridcast.reading.files.source import Source
from gridcast.reading.files.xml_trees import text_at, whole_number_at
from gridcast.reading.options import ReadOptions
from gridcast.reading.table import MOST_INTERVALS, Entry, Table, plain_table, utc_stamp
from gridcast_schemas.durations import HOUR, MINUTE
from gridcast_schemas.errors import GridcastError

NAME = "ENTSO-E XML"
_FIXED_BLOCKS, _VARIABLE_BLOCKS = "A01", "A03"
"""Types of curve. In the second, a point is left out while the value stays the same."""
_NO_ID = re.compile(r"mRID|curveType|.*_Unit\.name")
_UNITS = {"MAW": "MW", "MWH": "MWh", "KWH": "kWh", "KWT": "kW"}


def read(source: Source, options: ReadOptions) -> Table | None:
    """The points of all series, if the root is a market document."""
    root = source.xml
    if root is None or not root.tag.endswith("_MarketDocument"):
        return None
    if root.tag.startswith("Acknowledgement"):
        raise GridcastError(f"this is ENTSO-E's answer that it has no data: {text_at(root, 'Reason/text')[:200]!r}")
    return plain_table(f"it is XML with the root <{root.tag[:60]}>", _entries(root))


def _entries(root: Element) -> Iterator[Entry]:
    numbers = count(1)
    for series in root.iter("TimeSeries"):
        curve = text_at(series, "curveType") or _FIXED_BLOCKS
        if curve not in (_FIXED_BLOCKS, _VARIABLE_BLOCKS):
            raise GridcastError(f"its curveType is {curve[:20]!r}; only blocks, A01 and A03, are values over intervals")
        for period in series.findall("Period"):
            ids = dict(_ids(series)) | {"resolution": text_at(period, "resolution")}
            for start, end, point in _blocks(period, curve):
                if (number := next(numbers)) > MOST_INTERVALS:
                    raise GridcastError(f"it has more than the limit of {MOST_INTERVALS:,} intervals")
                field = _value_field(point)
                own = ids | _categories(point)
                yield Entry(number, utc_stamp(start), utc_stamp(end), text_at(point, field), _unit(series, field), own)


def _ids(element: Element) -> Iterator[tuple[str, str]]:
    """All that describes a series, such as its zone, its auction or its type of plant."""
    for child in element:
        if len(child) and child.tag != "Period":
            yield from _ids(child)
        elif not len(child) and not (element.tag == "TimeSeries" and _NO_ID.fullmatch(child.tag)):
            yield child.tag, (child.text or "").strip()


def _categories(point: Element) -> dict[str, str]:
    return {child.tag: (child.text or "").strip() for child in point if child.tag.endswith(".category")}


def _blocks(period: Element, curve: str) -> Iterator[tuple[float, float, Element]]:
    """The start and the end of each step that has a point."""
    start, end = _seconds(period, "timeInterval/start"), _seconds(period, "timeInterval/end")
    step = _resolution(period)
    steps = round((end - start) / step)
    if steps > MOST_INTERVALS:
        raise GridcastError(f"a period has more than the limit of {MOST_INTERVALS:,} intervals")
    curves: dict[tuple[str, ...], list[tuple[int, Element]]] = {}
    for point in period.findall("Point"):
        position = whole_number_at(point, "position")
        if not 1 <= position <= steps:
            raise GridcastError(f"position {position} is outside the period from {utc_stamp(start)}, of {steps} steps")
        curves.setdefault(tuple(_categories(point).values()), []).append((position, point))
    for points in curves.values():
        points.sort(key=lambda pair: pair[0])
        following = [position for position, _ in points[1:]] + [steps + 1]
        for (position, point), until in zip(points, following, strict=True):
            held = max(until - position, 1) if curve == _VARIABLE_BLOCKS else 1
            for at in range(position, position + held):
                yield start + (at - 1) * step, start + at * step, point


def _seconds(period: Element, path: str) -> float:
    text = text_at(period, path)
    with contextlib.suppress(ValueError):
        if (moment := datetime.fromisoformat(text)).tzinfo:
            return moment.timestamp()
    raise GridcastError(f"the XML's {path} is {text[:40]!r}, and not a time with a zone")


def _resolution(period: Element) -> float:
    text = text_at(period, "resolution")
    if not (found := re.fullmatch(r"PT([1-9][0-9]{0,3})([HMS])", text)):
        raise GridcastError(f"its resolution is {text[:20]!r}; only hours and less, such as PT15M, are read")
    return int(found[1]) * {"H": HOUR, "M": MINUTE, "S": 1}[found[2]]


def _value_field(point: Element) -> str:
    fields = [child.tag for child in point if child.tag == "quantity" or child.tag.endswith(".amount")]
    if len(fields) > 1:
        raise GridcastError(f"its points hold both {' and '.join(fields)}; export the one that you need as CSV")
    return fields[0] if fields else "quantity"


def _unit(series: Element, field: str) -> str:
    if field == "quantity":
        measure = text_at(series, "quantity_Measure_Unit.name")
        return _UNITS.get(measure, measure)
    measure = text_at(series, "price_Measure_Unit.name")
    return "/".join(filter(None, [text_at(series, "currency_Unit.name"), _UNITS.get(measure, measure)]))
