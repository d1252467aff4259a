"""Puts the ticks of the MQTT feeds on the bus, and acknowledges each message only once they are there."""

from __future__ import annotations

import logging
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress

import msgspec

from gridcast_actors.telemetry.status import EngineStatus
from gridcast_connectors.bus import Bus, Outgoing
from gridcast_connectors.mqtt import Connection, Message, resume_session
from gridcast_connectors.stores.mqtt_session import SessionFilters
from gridcast_schemas.admission import shadow_refusal
from gridcast_schemas.arrivals import Arrivals
from gridcast_schemas.config import Config
from gridcast_schemas.errors import Unreachable, one_line
from gridcast_schemas.feeds import FeedSettings, feed_ticks
from gridcast_schemas.messages import Kind, Tick, instant
from gridcast_schemas.mqtt_filters import matches
from gridcast_schemas.ticks import Refusal
from gridcast_services.mqtt.deliveries import Bursts, Copies
from gridcast_services.mqtt.home_assistant import is_own_topic
from gridcast_services.mqtt.link import TURN_SECONDS, ConnectAgain, Link

_AT_ONCE, _RETRY_SECONDS = 5000, 0.5
_SLOW_SECONDS, _QUIET_SECONDS, _CATCH_UP_SECONDS = 2.0, 0.5, 10.0
_LOST = "%s seems to have dropped messages of a burst; raise its limit, which mosquitto calls max_queued_messages"

_log = logging.getLogger("gridcast")


class FeedLink(Link):
    """Reads the feeds' topic filters at QoS 1, in a session that the broker keeps while the engine is away."""

    role = "feeds"

    def __init__(self, config: Callable[[], Config], status: EngineStatus, bus: Bus, session: SessionFilters) -> None:
        super().__init__(config, status)
        self._bus, self._session, self._arrivals = bus, session, Arrivals()
        self._copies, self._bursts = Copies(), Bursts()
        self._tidied: set[str] = set()
        """The filters beside which the session is known to have none."""
        self._asked: set[str] = set()
        self._heard = self._backlog_from = self._backlog_until = 0.0
        self._left = 0.0
        """When it last left a sound connection for a new one."""

    def _wanted(self, config: Config) -> bool:
        return bool(config.mqtt_filters)

    def _connect(self, config: Config) -> Connection:
        began, connection, self._asked, self._tidied = time.time(), resume_session(config), set(), set()
        self._bursts.connected()
        if connection.resumed and began - self._left > _SLOW_SECONDS:
            self._expect_backlog(began)
        return connection

    def _expect_backlog(self, since: float) -> None:
        """MQTT does not mark a message that has waited. Those come first, and with no pause between them."""
        self._heard, self._backlog_from, self._backlog_until = time.time(), since, time.time() + _CATCH_UP_SECONDS

    def _turn(self, connection: Connection, config: Config) -> None:
        filters = set(config.mqtt_filters)
        connection.subscribe(sorted(filters - self._asked))
        connection.unsubscribe(self._asked - filters)
        self._asked = filters
        if filters != self._tidied:
            self._tidy(connection, config, filters)
        if not self._pass_on(connection, config, TURN_SECONDS):
            self._left = time.time()
            raise ConnectAgain
        if filters <= (grants := connection.grants).keys() and not self._over.is_set():
            refused = sorted(each for each in filters if grants[each] is None)
            self._report(f"{connection.description} refuses a subscription to {refused[0]}" if refused else None)

    def _tidy(self, connection: Connection, config: Config, filters: set[str]) -> None:
        """Ends the subscriptions that an earlier run has left in the session."""
        with suppress(Unreachable):  # messages can go to Kafka meanwhile
            stale = self._session.exchange(config.mqtt_client_id, filters) - filters
            connection.unsubscribe(stale)
            self._session.exchange(config.mqtt_client_id, (), stale)
            self._tidied = filters

    def _leave(self, connection: Connection, config: Config) -> None:
        self._pass_on(connection, config, 0)

    def _pass_on(self, connection: Connection, config: Config, seconds: float) -> bool:
        """Returns False if the broker may be holding messages back until the next connection."""
        taken, first = connection.take(seconds), 0
        messages = taken[: self._bursts.before_gap(taken)]
        if self._bursts.lost:
            self._bursts.lost = False
            _log.warning(_LOST, connection.description, extra={"fields": {"event": "mqtt_dropped"}})
        if not messages and time.time() - self._heard > _QUIET_SECONDS:
            self._backlog_until = min(self._backlog_until, time.time())
        outgoing: list[Outgoing] = []
        counts: Counter[tuple[str, str]] = Counter()
        for end, message in enumerate(messages, 1):
            outgoing += self._convert(message, config, counts)
            if len(outgoing) >= _AT_ONCE or end == len(messages):
                if not self._publish(outgoing):
                    return True
                connection.acknowledge(messages[first:end])
                for (metric, label), number in counts.items():
                    self._status.count(metric, label, number)
                outgoing, counts, first, self._heard = [], Counter(), end, time.time()
        return len(messages) == len(taken) and not self._bursts.ended(bool(taken))

    def _publish(self, outgoing: list[Outgoing]) -> bool:
        """Tries until the bus has the messages. False if the engine stops first."""
        began = time.monotonic()
        while outgoing:
            try:
                self._bus.publish(outgoing)
                break
            except Exception as error:
                self._report(f"MQTT messages wait for the bus: {one_line(error)}")
                if self._over.wait(_RETRY_SECONDS):
                    return False
        if time.monotonic() - began > _SLOW_SECONDS:
            self._expect_backlog(time.time())  # what was read meanwhile has its right time
        return True

    def _convert(self, message: Message, config: Config, counts: Counter[tuple[str, str]]) -> Iterator[Outgoing]:
        feeds = {name: feed for name, feed in config.feeds.items() if feed.mqtt and matches(feed.mqtt, message.topic)}
        outcome = "retained" if message.retained else "ignored"
        if config.names.is_mqtt_output(message.topic) or is_own_topic(config, message.topic):
            feeds, outcome = {}, "ignored"
        elif not message.retained and self._copies.is_copy(message):
            feeds, outcome = {}, "copy"
        for name, feed in () if message.retained else feeds.items():
            for kind, item in self._items(name, feed, message, config):
                outcome = "read"
                if isinstance(item, Tick):
                    counts["ticks", "mapped"] += 1
                    yield Outgoing(config.names.ticks(kind), item.stream, msgspec.json.encode(item))
                else:
                    counts["rejects", item.code] += 1
                    reject = item.reject(message.topic, 0, message.packet, message.payload)
                    yield Outgoing(config.names.rejects, reject.stream, msgspec.json.encode(reject))
        counts["mqtt_messages", outcome] += 1

    def _items(
        self, name: str, feed: FeedSettings, message: Message, config: Config
    ) -> Iterator[tuple[Kind, Tick | Refusal]]:
        arrival = instant(message.arrival)
        for kind, item in feed_ticks(name, feed, message.payload, arrival, message.topic):
            if isinstance(item, Tick) and item.time is arrival:
                item.time = self._arrivals.time_for(item.stream, message.arrival)
                waited = self._backlog_from <= message.arrival < self._backlog_until
                if waited and config.settings_of(item.stream, kind).sampling in ("counter", "energy"):
                    item.value = None  # an hour's energy would fall into a second; a counter's next reading includes it
            yield kind, (shadow_refusal(config, item.stream) or item) if isinstance(item, Tick) else item
