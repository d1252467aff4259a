"""Reads ticks out of another system's messages, as a `[feeds.NAME]` table says."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

import msgspec
from msgspec import Meta, Struct
from msgspec.structs import asdict, replace

from gridcast_schemas.errors import one_line
from gridcast_schemas.messages import Kind, Tick
from gridcast_schemas.ticks import MAX_TICKS_PER_MESSAGE, UNREADABLE, Refusal, checked, json_body, strict_json

PLACEHOLDER = re.compile(r"\{([^{}]+)\}")
_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
_YEAR_2000 = 946_684_800
_STATE_WORDS = frozenset({"", "unavailable", "unknown", "none", "null", "undefined", "undef", "offline", "n/a"})
"""What home automation systems send in place of a measurement."""
_BARE_BYTES = 100

Scalar = str | bool | int | float
_Scale = Annotated[float, Meta(ge=-1e15, le=1e15)]


class FeedValue(Struct, frozen=True, kw_only=True):
    """One of a feed's `values`: the field that holds it, and its stream. Its `scale` and `extra` replace the feed's."""

    value: str
    stream: Annotated[str, Meta(min_length=1)]
    kind: Kind
    scale: _Scale | None = None
    extra: dict[str, str] | None = None


class FeedSettings(Struct, frozen=True, kw_only=True):
    """A `[feeds.NAME]` table: which topic to read, and where its messages have the stream, time and value.

    A field of a message is named by a path with dots, such as `data.prices.0`. On MQTT, the path `topic` is the
    message's topic, and `topic.0` its first level.
    """

    topic: Annotated[str, Meta(pattern=r"^[A-Za-z0-9._:-]{1,249}\Z")] | None = None
    kind: Kind
    stream: Annotated[str, Meta(min_length=1)]
    """The stream's id, in which `{path}` stands for that field of the message."""
    time: str = "time"
    value: str = "value"
    items: str | None = None
    time_unit: Literal["s", "ms", "us", "ns"] | None = None
    timezone: str | None = None
    scale: _Scale = 1.0
    mqtt: str | None = None
    """An MQTT topic filter, in place of `topic`."""
    time_of_arrival: bool = False
    where: dict[str, Scalar | Annotated[list[Scalar], Meta(min_length=1)]] = {}
    """By path: the value that an item must have there, or a choice of values."""
    extra: dict[str, str] = {}
    """By the name of a known input: its path."""
    known_at: str | None = None
    """The path of the time at which the item became known, written like its `time`."""
    revised: str | bool = "revised"
    """Whether all items are revisions, or the path of a field that is true in those that are."""
    http: bool = False
    """Whether its messages may be posted."""
    skip_missing: bool = False
    values: Annotated[tuple[FeedValue, ...], Meta(max_length=100)] = ()
    """If a message gives several streams. `kind` and `stream` are then those of the first."""

    def parts(self) -> list[FeedSettings]:
        """One feed for each of its `values`, or else itself."""
        given = ({name: own for name, own in asdict(each).items() if own is not None} for each in self.values)
        return [replace(self, **own, values=()) for own in given] or [self]


def feed_ticks(
    name: str, feed: FeedSettings, message: bytes | None, arrival: datetime | None, mqtt_topic: str | None = None
) -> Iterator[tuple[Kind, Tick | Refusal]]:
    """What `map_ticks` gives for each of a feed's values, with its kind. It never raises; refusals name the feed."""
    told: set[Refusal] = set()
    for part in feed.parts():
        try:
            items = map_ticks(part, message, arrival, mqtt_topic)
        except Exception as error:  # such a message would come again for ever
            items = [Refusal("malformed", one_line(error))]
        for item in items:
            if isinstance(item, Tick):
                yield part.kind, item
            elif item not in told:  # a message that cannot be read is one fault, however many values it has
                yield part.kind, item._replace(reason=f"[feeds.{name}]: {item.reason}")
        told.update(item for item in items if isinstance(item, Refusal))


def map_ticks(
    feed: FeedSettings, message: bytes | None, arrival: datetime | None = None, mqtt_topic: str | None = None
) -> list[Tick | Refusal]:
    """Reads the ticks out of one message of a feed. `arrival` is the time of those that have none of their own.

    Each item that passes the feed's filter gives a tick or a refusal, so a bad item does not cost its neighbours. A
    message that cannot be read at all gives one refusal.
    """
    outer = [] if mqtt_topic is None else [{"topic": mqtt_topic}, {"topic": mqtt_topic.split("/")}]
    # What the filter leaves out by its topic need not be readable.
    if not all(_passes(path, wanted, *outer) for path, wanted in feed.where.items() if _has(path, *outer)):
        return []
    body = json_body(message)
    if isinstance(body, Refusal):
        return [body]
    try:
        whole = _decoded(body)
    except UNREADABLE as error:
        return [Refusal("malformed", str(error))]
    if bare := _takes_bare(feed, whole):
        whole = {feed.value: whole}
    elif not isinstance(whole, dict | list):
        reason = f"{whole!r:.60} is no JSON object, so it has none of the feed's fields"
        return [] if feed.skip_missing else [Refusal("malformed", reason)]
    try:
        items = _field(feed.items, whole) if feed.items else whole
    except ValueError as error:
        # Another sort of message on the same topic has no list, and is what a filter is there for.
        other = any(_has(path, whole) and not _passes(path, wanted, whole) for path, wanted in feed.where.items())
        return [] if other or feed.skip_missing else [Refusal("malformed", str(error))]
    if not isinstance(items, list):
        items = [items]
    if len(items) > MAX_TICKS_PER_MESSAGE:
        return [Refusal("too_large", f"{len(items)} items, over the limit of {MAX_TICKS_PER_MESSAGE}")]
    if (undated := bare or feed.time_of_arrival) and arrival is None:
        return [Refusal("malformed", "it has no time, and the bus has none for its arrival")]
    return [
        _map_item(feed, arrival if undated else None, *outer, item, whole)
        for item in items
        if all(_passes(path, wanted, *outer, item, whole) for path, wanted in feed.where.items())
        and not (feed.skip_missing and _lacks_fields(feed, item, whole))
    ]


def _lacks_fields(feed: FeedSettings, *scopes: Any) -> bool:
    return not any(_has(path, *scopes) for path in (feed.value, *feed.extra.values()))


def read_value(given: Any) -> float | None:
    """A finite number, or None for a missing one. Raises `ValueError` for what is neither.

    >>> read_value("21.5"), read_value("Unavailable"), read_value("nan")
    (21.5, None, None)
    """
    if _is_state_word(given):
        return None
    if (number := _number(given)) is None:
        raise ValueError(f"is not a number: {given!r:.60}")
    return number if math.isfinite(number) else None


def _takes_bare(feed: FeedSettings, whole: Any) -> bool:
    """Whether a message is a value alone, and one that this feed is to date by its arrival."""
    if isinstance(whole, dict | list) or feed.items:
        return False
    if feed.value != "value":  # a device that sends JSON may still send a state word in its place
        return feed.time_of_arrival and _is_state_word(whole)
    return feed.time_of_arrival or (feed.mqtt is not None and feed.time == "time")


def _is_state_word(given: Any) -> bool:
    return given is None or (isinstance(given, str) and given.strip().lower() in _STATE_WORDS)


def _decoded(body: bytes) -> Any:
    """JSON, or else the text of a bare value that JSON does not allow, such as `unavailable` or `+.5`."""
    try:
        return msgspec.json.decode(strict_json(body))
    except UNREADABLE:
        text = body.decode("utf-8-sig", errors="replace").strip()
        if 0 < len(text) <= _BARE_BYTES and text.isprintable() and text[0] not in '{["':
            return text
        raise


def _map_item(feed: FeedSettings, time: datetime | None, *scopes: Any) -> Tick | Refusal:
    stream = None
    try:
        stream = PLACEHOLDER.sub(lambda found: _text(found[1], _field(found[1], *scopes)), feed.stream)
        if time is None and feed.time == "time" and not _has(feed.time, *scopes):
            raise ValueError("it has no field 'time'; name its time's field, or set time_of_arrival = true")
        time = time or _time(feed, feed.time, _field(feed.time, *scopes))
        known_at = _time(feed, feed.known_at, _field(feed.known_at, *scopes)) if feed.known_at else None
        extra = {name: _read(path, _field(path, *scopes)) for name, path in feed.extra.items() if _has(path, *scopes)}
        if not feed.extra or _has(feed.value, *scopes):
            value = _value(feed, _field(feed.value, *scopes))
        elif extra:
            value = None
        else:
            raise ValueError(f"it has none of the fields {', '.join(map(repr, (feed.value, *feed.extra.values())))}")
        revised = feed.revised if isinstance(feed.revised, bool) else _passes(feed.revised, [True, 1], *scopes)
        return checked(Tick(stream, time, value, extra or None, known_at, revised))
    except ValueError as error:
        return Refusal("malformed", str(error), stream and stream[:200])


def _has(path: str, *scopes: Any) -> bool:
    try:
        _field(path, *scopes)
    except ValueError:
        return False
    return True


def _passes(path: str, wanted: Scalar | list[Scalar], *scopes: Any) -> bool:
    """Whether a field has a wanted value. A topic's levels and a flat Redis entry have their numbers as text."""
    if not _has(path, *scopes):
        return False
    given = _field(path, *scopes)
    for each in wanted if isinstance(wanted, list) else [wanted]:
        if isinstance(each, bool):
            equal = given is each or given == str(each).lower()
        elif isinstance(each, str):
            equal = type(given) in (str, int) and str(given) == each
        else:
            equal = given == each if type(given) is int else _number(given) == each
        if equal:
            return True
    return False


def _field(path: str, *scopes: Any) -> Any:
    """Looks a path up in the item or, failing that, in the message around the item."""
    for found in scopes:
        if isinstance(found, dict) and path in found:
            return found[path]
        try:
            for name in path.split("."):
                found = found[int(name)] if isinstance(found, list) else found[name]
            return found
        except (LookupError, TypeError, ValueError):
            continue
    raise ValueError(f"it has no field {path!r}")


def _text(path: str, given: Any) -> str:
    if type(given) not in (str, int):
        raise ValueError(f"field {path!r} is neither text nor a whole number")
    return str(given)


def _number(given: Any) -> float | None:
    """A number, or None if `given` is not one. Text counts, since exchanges often send numbers as text."""
    try:
        return float(given) if type(given) in (str, int, float) else None
    except (ValueError, OverflowError):
        return None


def _read(path: str, given: Any) -> float | None:
    try:
        return read_value(given)
    except ValueError as error:
        raise ValueError(f"field {path!r} {error}") from None


def _value(feed: FeedSettings, given: Any) -> float | None:
    number = _read(feed.value, given)
    return number * feed.scale if number is not None and math.isfinite(number * feed.scale) else None


def _time(feed: FeedSettings, path: str, given: Any) -> datetime:
    try:
        if feed.time_unit:
            seconds = float(_number(given)) / _PER_SECOND[feed.time_unit]  # type: ignore[arg-type]
            if seconds < _YEAR_2000 / 10:  # what a unit that is too fine gives
                raise ValueError
            return datetime.fromtimestamp(seconds, UTC)
        time = datetime.fromisoformat(given)
        zoned = time if time.tzinfo else feed.timezone and time.replace(tzinfo=ZoneInfo(feed.timezone))
        if zoned and zoned.utcoffset() == zoned.replace(fold=1).utcoffset():
            return zoned.astimezone(UTC)
    except (ValueError, TypeError, OverflowError, OSError):
        wanted = f"a count of {feed.time_unit} since 1970" if feed.time_unit else "an ISO 8601 time (see time_unit)"
        raise ValueError(f"field {path!r} is not {wanted}: {given!r:.60}") from None
    problem = f"comes twice or never in {feed.timezone}" if zoned else "has no zone; set the feed's timezone"
    raise ValueError(f"the time {given!r} {problem}")
