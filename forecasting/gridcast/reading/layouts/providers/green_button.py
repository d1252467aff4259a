"""Green Button (NAESB ESPI): an Atom feed, whose links tie each block of readings to the type that explains it."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple
from xml.etree.ElementTree import Element

from gridcast.reading.cells.numbers import is_missing
from gridcast.reading.files.source import Source
from gridcast.reading.files.xml_trees import text_at, whole_number_at
from gridcast.reading.options import ReadOptions
from gridcast.reading.table import Entry, Table, plain_table, utc_stamp
from gridcast_schemas.errors import GridcastError

NAME = "Green Button XML"
_UNITS = {"38": "W", "61": "VA", "63": "var", "71": "VAh", "72": "Wh", "73": "varh"}
_UNITS |= {"29": "V", "42": "m3", "119": "ft3", "128": "gallon", "169": "therm"}
_FLOWS = {"1": "delivered", "4": "net", "19": "received", "20": "total"}
_LARGEST_POWER = 12


class _Resource(NamedTuple):
    """An element, with the links of the feed's entry that holds it."""

    element: Element
    own: str
    up: str
    related: list[str]


def read(source: Source, options: ReadOptions) -> Table | None:
    """The readings of all meters, if the XML has ESPI's blocks or usage points."""
    root = source.xml
    if root is None or all(next(root.iter(tag), None) is None for tag in ("IntervalBlock", "UsagePoint")):
        return None
    return plain_table("it is XML with the elements of Green Button", _entries(root))


def _entries(root: Element) -> Iterator[Entry]:
    resources = list(_resources(root))
    numbers = count(1)
    for block, kind in _typed_blocks(resources):
        unit = _UNITS.get(text_at(kind, "uom"), text_at(kind, "uom"))
        ids = _ids(block, kind)
        for place, reading in enumerate(block.element.iter("IntervalReading")):
            start, seconds = _interval(reading, place, block.element, kind)
            # A register is read at an instant.
            begins = utc_stamp(start) if seconds else ""
            yield Entry(next(numbers), begins, utc_stamp(start + seconds), _value(reading, kind), unit, ids)


def _resources(root: Element) -> Iterator[_Resource]:
    for entry in root.findall(".//entry") or [root]:
        links: dict[str, list[str]] = {"self": [], "up": [], "related": []}
        for link in entry.findall("link"):
            links.setdefault(link.get("rel", ""), []).append(link.get("href", "").rstrip("/"))
        for element in entry.iter():
            if element.tag in ("MeterReading", "ReadingType", "IntervalBlock"):
                yield _Resource(element, "".join(links["self"][:1]), "".join(links["up"][:1]), links["related"])


def _typed_blocks(resources: list[_Resource]) -> Iterator[tuple[_Resource, Element]]:
    kinds = [each for each in resources if each.element.tag == "ReadingType"]
    meters = [each for each in resources if each.element.tag == "MeterReading"]
    order = "".join(each.element.tag[0] for each in resources if each.element.tag != "MeterReading")
    # Without links, a type explains the blocks that follow it.
    in_turn = re.fullmatch(r"(RI+)+", order) or len(kinds) == 1
    latest = kinds[0] if kinds else None
    for each in resources:
        if each.element.tag == "ReadingType":
            latest = each
        elif each.element.tag == "IntervalBlock":
            kind = _linked_type(each, meters, kinds) or (latest if in_turn else None)
            if kind is None:
                raise GridcastError("this Green Button file does not tie its readings to a ReadingType, for their unit")
            yield each, kind.element


def _linked_type(block: _Resource, meters: list[_Resource], kinds: list[_Resource]) -> _Resource | None:
    for meter in meters:
        below = bool(meter.own) and (block.own or block.up).startswith(f"{meter.own}/")
        if below or {block.own, block.up} & set(meter.related):
            return next((kind for kind in kinds if kind.own in meter.related), None)
    return None


def _ids(block: _Resource, kind: Element) -> dict[str, str]:
    flow = text_at(kind, "flowDirection")
    ids = {"flow": _FLOWS.get(flow, flow), "seconds": text_at(kind, "intervalLength")}
    for name, resource in (("meter", "UsagePoint"), ("channel", "MeterReading")):
        if found := re.search(rf"{resource}/([^/]+)", block.own or block.up):
            ids[name] = found[1]
    return ids


def _interval(reading: Element, place: int, block: Element, kind: Element) -> tuple[int, int]:
    """Its start and its seconds. A reading that has no period follows the one before."""
    if reading.find("timePeriod") is not None:
        return whole_number_at(reading, "timePeriod/start"), whole_number_at(reading, "timePeriod/duration")
    seconds = whole_number_at(kind, "intervalLength")
    return whole_number_at(block, "interval/start") + place * seconds, seconds


def _value(reading: Element, kind: Element) -> str:
    text = text_at(reading, "value")
    power = whole_number_at(kind, "powerOfTenMultiplier") if text_at(kind, "powerOfTenMultiplier") else 0
    if abs(power) > _LARGEST_POWER:
        raise GridcastError(f"its powerOfTenMultiplier is {power}, which is none of Green Button's")
    if not power or is_missing(text):
        return text
    return f"{text}e{power}"
