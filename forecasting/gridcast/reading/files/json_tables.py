"""Finds the table in JSON or JSON Lines, however deep it lies, and gives it as rows of text cells."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from itertools import chain
from typing import Any, NamedTuple

from gridcast.reading.cells.dates import is_date, is_epoch
from gridcast.reading.columns import mostly
from gridcast.reading.table import Row
from gridcast_schemas.errors import GridcastError

_START = re.compile(r'\s*(\{\s*["}]|\[\s*[\[{\]])')
_SPACE = re.compile(r"[\s,]*")
_DAY_KEY = re.compile(r"((delivery|trading|settlement)_?)?(date|day)", re.IGNORECASE)
"""Beside a list of hours, this is their day."""

_TOO_DEEP = "the JSON is nested too deeply"

_Record = dict[str, str]
_Lists = dict[str, list[Any]]


class _Table(NamedTuple):
    path: str
    records: list[_Record]
    context: _Record
    """The plain values of the objects around the table."""


def json_document(text: str) -> Any:
    """The parsed text, with numbers left as text; a list for JSON Lines. None if the text is not JSON."""
    if not _START.match(text):
        return None
    try:
        documents = _documents(text)
    except RecursionError:
        raise GridcastError(_TOO_DEEP) from None
    return documents[0] if len(documents) == 1 else documents


def json_rows(document: Any) -> list[Row]:
    """The rows of the largest table with times, each with its number as a record. Empty if there is no table.

    Values beside the table become a preamble. Tables of one shape are joined, with columns for what tells them apart.
    """
    if not (joined := _largest_tables(document)):
        return []
    contexts = [table.context | {"path": table.path} for table in joined]
    shared = _shared(contexts, joined[0].records[0])
    records = []
    for table, context in zip(joined, contexts, strict=True):
        own = {key: value for key, value in context.items() if key not in shared}
        records += [own | record for record in table.records]
    names = list(dict.fromkeys(chain.from_iterable(records)))
    # As comments, so that they are never taken for the header or the data.
    preamble = [(0, [f"# {_short(key)}: {value}"]) for key, value in shared.items()]
    rows = ([record.get(name, "") for name in names] for record in records)
    return [*preamble, (0, names), *enumerate(rows, start=1)]


def _largest_tables(document: Any) -> list[_Table]:
    shapes: dict[frozenset[str], list[_Table]] = {}
    try:
        for table in _tables(document, "", {}):
            if table.records:
                shapes.setdefault(frozenset().union(*table.records), []).append(table)
    except RecursionError:
        raise GridcastError(_TOO_DEEP) from None

    def rank(group: list[_Table]) -> tuple[bool, int]:
        return _has_times(group[0]), sum(len(each.records) for each in group)

    return max(shapes.values(), key=rank, default=[])


def _shared(contexts: list[_Record], record: _Record) -> _Record:
    """What all tables have around them. Their day is left to the rows, if those have no time of their own."""
    shared = {key: value for key, value in contexts[0].items() if all(each.get(key) == value for each in contexts)}
    if any(map(_is_time, record.values())):
        return shared
    return {key: value for key, value in shared.items() if not _DAY_KEY.fullmatch(key)}


def _short(key: str) -> str:
    """`hourly_units.ghi` is about the column `ghi`, and `meta.timezone` about the zone."""
    *outer, last = key.split(".")
    return f"{outer[-1]} {last}" if outer and last.lower() in ("unit", "units") and "meta" not in outer[-1] else last


def _documents(text: str) -> list[Any]:
    decoder, documents, place = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str), [], 0
    while (space := _SPACE.match(text, place)) and space.end() < len(text):
        try:
            document, place = decoder.raw_decode(text, space.end())
        except json.JSONDecodeError as error:
            raise GridcastError(f"line {error.lineno}: the JSON is damaged or cut short: {error.msg}") from None
        documents.append(document)
    return documents


def _is_plain(node: Any) -> bool:
    return not isinstance(node, dict | list)


def _is_time(text: str) -> bool:
    return is_epoch(text) or is_date(text)


def _has_times(table: _Table) -> bool:
    days = (value for key, value in table.context.items() if _DAY_KEY.fullmatch(key))
    return any(map(_is_time, [*table.records[0].values(), *days]))


def _is_series(node: Any) -> bool:
    """Whether it is an object whose keys are times."""
    return isinstance(node, dict) and bool(node) and _is_time(next(iter(node))) and mostly(list(node), _is_time)


def _flat(node: Any, name: str = "") -> _Record:
    """The plain values in an object and in those within it, under dotted names."""
    if _is_plain(node):
        return {name or "value": "" if node is None else str(node)}
    if isinstance(node, list) or _is_series(node):
        return {}
    flat: _Record = {}
    for key, value in node.items():
        flat |= _flat(value, f"{name}.{key}" if name else key)
    return flat


def _holds_table(node: Any) -> bool:
    if isinstance(node, list):
        return bool(node) and (not _is_plain(node[0]) or (len(node) > 2 and _is_time(str(node[0]))))
    return isinstance(node, dict) and (_is_series(node) or any(map(_holds_table, node.values())))


def _tables(node: Any, path: str, context: _Record) -> Iterator[_Table]:
    if isinstance(node, list):
        yield from _list_tables(node, path, context)
    elif _is_series(node):
        if any(isinstance(value, list) for value in node.values()):
            for key, value in node.items():
                yield from _tables(value, path, context | {"date": key})
        else:
            yield _Table(path, [{"time": key} | _flat(value) for key, value in node.items()], context)
    elif isinstance(node, dict):
        yield from _object_tables(node, path, _flat(node) | {key: value for key, value in context.items() if value})


def _list_tables(items: list[Any], path: str, context: _Record) -> Iterator[_Table]:
    if all(isinstance(item, list) and all(map(_is_plain, item)) for item in items):
        rows = [[_flat(cell)["value"] for cell in item] for item in items]
        has_header = len(rows) > 1 and not any(map(_is_time, rows[0])) and not re.search(r"\d", "".join(rows[0][:1]))
        names = (
            rows.pop(0) if has_header else [f"column {place + 1}" for place in range(max(map(len, rows), default=0))]
        )
        yield _Table(path, [dict(zip(names, row, strict=False)) for row in rows], context)
        return
    yield _Table(path, [_flat(item) for item in items if isinstance(item, dict)], context)
    for place, item in enumerate(items):
        if _holds_table(item):
            yield from _tables(item, f"{path}.{place}".lstrip("."), context)


def _object_tables(node: dict[str, Any], path: str, context: _Record) -> Iterator[_Table]:
    lists = {key: value for key, value in node.items() if isinstance(value, list) and value}
    columns = {key: value for key, value in lists.items() if all(map(_is_plain, value))}
    if records := _rows_under_columns(lists, columns):
        yield _Table(path, records, context)
        return
    keyed = {key: value for key, value in node.items() if _is_keyed_column(value)}
    yield _Table(path, _parallel_lists(columns), context)
    yield _Table(path, _keyed_columns(keyed), context)
    for key, value in node.items():
        if key not in keyed and key not in columns:
            yield from _tables(value, f"{path}.{key}".lstrip("."), context)


def _rows_under_columns(lists: _Lists, columns: _Lists) -> list[_Record]:
    """As pandas and InfluxDB write them: a list of names, and a list of rows."""
    body = lists.get("data") or lists.get("values") or lists.get("rows") or []
    if "columns" not in columns or not all(isinstance(row, list) for row in body):
        return []
    index = columns.get("index", [])
    stamps = [{"time": stamp} for stamp in index] if index and _is_time(str(index[0])) else [{}] * len(body)
    names = list(map(str, columns["columns"]))
    return [_flat(stamp | dict(zip(names, row, strict=False))) for stamp, row in zip(stamps, body, strict=False)]


def _parallel_lists(columns: _Lists) -> list[_Record]:
    """A list of times, and the lists that are as long."""
    key = next((key for key, values in columns.items() if _is_time(str(values[0]))), None)
    if key is None:
        return []
    count = len(columns[key])
    beside = {name: values for name, values in columns.items() if len(values) == count}
    if len(beside) == 1 and len(columns) > 1 and count > 2:
        raise GridcastError(f"the JSON's list {key!r} has {count} times, and no other list is as long")
    return [_flat(dict(zip(beside, row, strict=True))) for row in zip(*beside.values(), strict=True)]


def _is_keyed_column(node: Any) -> bool:
    return isinstance(node, dict) and (_is_series(node) or "0" in node) and all(map(_is_plain, node.values()))


def _keyed_columns(keyed: dict[str, dict[str, Any]]) -> list[_Record]:
    """Objects with the same keys, whether times or row numbers, are the columns of one table."""
    records = []
    for key in dict.fromkeys(chain.from_iterable(keyed.values())):
        stamp = {"time": key} if _is_time(key) else {}
        records.append(_flat(stamp | {name: column.get(key) for name, column in keyed.items()}))
    return records
