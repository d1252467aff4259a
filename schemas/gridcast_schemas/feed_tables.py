"""Reads and checks the `[feeds.NAME]` tables of a configuration."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from gridcast_schemas.errors import GridcastError
from gridcast_schemas.feeds import PLACEHOLDER, FeedSettings, FeedValue
from gridcast_schemas.mqtt_filters import filter_problem
from gridcast_schemas.names import Names
from gridcast_schemas.settings import check_kind, timezone_problem
from gridcast_schemas.tables import checked_table, convert_table


def read_feeds(document: Mapping[str, Any], names: Names) -> dict[str, FeedSettings]:
    """The feeds of a parsed configuration, by name. Any problem raises a `GridcastError` that names the table."""
    feeds = {}
    for name, table in checked_table(document.get("feeds", {}), "[feeds]").items():
        where = f"[feeds.{name}]"
        if "values" in checked_table(table, where):
            table = _with_first_value(table, where)
        check_kind(table.get("kind"), where)
        if isinstance(table.get("where"), dict):
            table = table | {"where": dict(_by_path(table["where"]))}
        feed = feeds[name] = convert_table(table, FeedSettings, where)
        if feed.mqtt is not None and "mqtt" not in document:
            raise GridcastError(f'{where}: name its broker in an [mqtt] table, with url = "mqtt://HOST:PORT"')
        if problem := _source_problem(feed, names) or _time_problem(feed, table):
            raise GridcastError(f"{where}: {problem}")
    return feeds


def _with_first_value(table: dict[str, Any], where: str) -> dict[str, Any]:
    for name in table.keys() & {"kind", "stream", "value"}:
        raise GridcastError(f"{where}: with values, each of them has its own {name}")
    values = table["values"]
    if not (isinstance(values, list) and values and all(isinstance(each, dict) for each in values)):
        raise GridcastError(f'{where}: values is a list like [{{value = "pv", stream = "roof", kind = "pv"}}]')
    for each in values:
        check_kind(each.get("kind"), f"{where}: values")
    first, *_ = parts = [convert_table(each, FeedValue, f"{where}: values") for each in values]
    if len({part.stream for part in parts}) < len(parts):
        raise GridcastError(f"{where}: two of its values go to the same stream")
    return table | {"kind": first.kind, "stream": first.stream}


def _by_path(table: Mapping[str, Any], start: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads `device.type = "meter"` as a table inside a table."""
    for name, value in table.items():
        yield from _by_path(value, f"{start}{name}.") if isinstance(value, dict) and value else [(start + name, value)]


def _source_problem(feed: FeedSettings, names: Names) -> str | None:
    if (feed.topic is not None) + (feed.mqtt is not None) + feed.http != 1:
        return (
            "give either topic, for a topic of the bus, or mqtt, for a topic filter of the MQTT broker, or http = true"
        )
    if feed.mqtt is None:
        own = feed.topic in (*names.tick_topics, *names.output_topics)
        return f"{feed.topic} is one of gridcast's own topics" if own else None
    if problem := filter_problem(feed.mqtt):
        return f"mqtt: {problem}"
    if names.is_mqtt_output(feed.mqtt):
        return f"{feed.mqtt} is among gridcast's own topics"
    levels = feed.mqtt.split("/")
    for path in (*PLACEHOLDER.findall(" ".join(part.stream for part in feed.parts())), *feed.where):
        first, _, level = path.partition(".")
        if first == "topic" and level.isdecimal() and levels[-1] != "#" and int(level) >= len(levels):
            return f"{feed.mqtt} has no level {path}; its levels are topic.0 to topic.{len(levels) - 1}"
    return None


def _time_problem(feed: FeedSettings, table: Mapping[str, Any]) -> str | None:
    unread = ("time",) if feed.known_at else ("time", "time_unit", "timezone")
    if feed.time_of_arrival and (idle := [name for name in unread if name in table]):
        return f"with time_of_arrival no time is read, so leave {idle[0]} out"
    if feed.time_of_arrival and feed.revised is True:
        return "a revision needs the time that it revises, so it cannot have time_of_arrival"
    return timezone_problem(feed.timezone) if feed.timezone else None
