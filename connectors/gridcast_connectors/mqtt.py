"""One connection to an MQTT broker.

A connection never reconnects: a packet id means nothing on the next one, where its acknowledgement could cost another
message. Whoever uses it makes a new one.
"""

from __future__ import annotations

import socket
import ssl
import threading
import time
import zlib
from collections.abc import Callable, Collection, Iterable
from typing import Any, NamedTuple

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from gridcast_connectors.tls import tls_context
from gridcast_schemas.config import Config
from gridcast_schemas.errors import Unreachable

_CONNECT_SECONDS, _REPLY_SECONDS, _KEEP_ALIVE_SECONDS = 5, 30, 30
_WAITING_BYTES, _OVERHEAD_BYTES = 4 << 20, 200
"""How much may wait to be taken, and what a message counts for besides its payload."""
_RETAINED_SECONDS = 0.5
_MOST_SUBSCRIPTIONS = 268_435_455
_IN_FLIGHT, _FOR_EVER = 30_000, 0xFFFFFFFF


class Message(NamedTuple):
    """One message from the broker."""

    topic: str
    payload: bytes
    arrival: float
    """When it was read, in seconds since 1970."""
    retained: bool
    """Whether the broker had kept it from before the subscription, so that its age is unknown."""
    packet: int
    qos: int
    subscriptions: tuple[int, ...] = ()
    """The ids of the subscriptions that it was sent for, if the broker says."""


class _HungUp(Unreachable):
    """The broker ended the connection, and not for its login, as one does that does not know the version of MQTT."""


def resume_session(config: Config) -> Connection:
    """Connects to the feeds' session, in MQTT 5 if the broker speaks it and otherwise in 3.1.1.

    Only in MQTT 5 can a client ask for many messages in flight. Mosquitto otherwise sends 20, and drops most of a burst
    that comes faster than those are acknowledged.
    """
    try:
        return Connection(config, config.mqtt_client_id, persistent=True, version_5=True)
    except _HungUp:
        return Connection(config, config.mqtt_client_id, persistent=True)


class Connection:
    """A connection under the id `client_id`. Making one raises `Unreachable`, with the cause, unless it logs in.

    With `persistent`, the broker keeps the subscriptions, and the messages that are not acknowledged, for the next
    connection under that id. `will` is a topic and a payload, which the broker retains if the connection is lost.
    """

    def __init__(
        self,
        config: Config,
        client_id: str,
        persistent: bool = False,
        will: tuple[str, bytes] | None = None,
        version_5: bool = False,
    ) -> None:
        assert config.mqtt
        self._settings, self.description = config.mqtt, f"the MQTT broker at {config.mqtt.url}"
        self.resumed = False
        """Whether the broker still had the session of an earlier connection."""
        self._numbered = version_5
        """Whether subscriptions may have ids."""
        self._changed = threading.Condition()
        self._accepted = self._login_refused = self._closing = False
        self._lost: str | None = None
        self._waiting: list[Message] = []
        self._waiting_bytes = self._unconfirmed = 0
        self._asked: dict[int | None, list[str]] = {}
        self._answered: dict[int | None, list[Any]] = {}
        client = self._client = Client(
            CallbackAPIVersion.VERSION2,
            client_id,
            None if version_5 else not persistent,
            protocol=MQTTProtocolVersion.MQTTv5 if version_5 else MQTTProtocolVersion.MQTTv311,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
        client.on_message, client.on_subscribe = self._on_message, self._on_subscribe
        client.on_publish, client.connect_timeout = self._on_publish, _CONNECT_SECONDS
        if self._settings.username:
            client.username_pw_set(self._settings.username, config.secrets.mqtt)
        if self._settings.tls:
            client.tls_set_context(tls_context(self._settings))
        if will:
            client.will_set(*will, qos=1, retain=True)
        properties = Properties(PacketTypes.CONNECT)
        properties.ReceiveMaximum, properties.SessionExpiryInterval = _IN_FLIGHT, _FOR_EVER * persistent
        self._connect({"clean_start": not persistent, "properties": properties} if version_5 else {})

    def _connect(self, options: dict[str, Any]) -> None:
        try:
            self._client.connect(*self._settings.address, _KEEP_ALIVE_SECONDS, **options)
            # The broker sends on only as it is acknowledged, so a delayed acknowledgement would set the pace.
            self._client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # type: ignore[union-attr]
        except (OSError, UnicodeError, AttributeError) as error:  # the last if the socket has closed again already
            raise Unreachable(f"cannot reach {self.description}: {self._cause(error)}") from None
        self._client.loop_start()
        try:
            self._await(lambda: self._accepted, _CONNECT_SECONDS)
        except Unreachable as error:
            hung_up = self._lost and not self._login_refused
            self.close()
            raise _HungUp(str(error)) if hung_up else error from None

    def _cause(self, error: Exception) -> str:
        if isinstance(error, ssl.SSLCertVerificationError):
            return f"its certificate is not trusted ({error.verify_message}); check ca_file"
        if isinstance(error, ssl.SSLError | ConnectionResetError | BrokenPipeError | AttributeError):
            return self._hung_up()
        return getattr(error, "strerror", None) or str(error)

    def _hung_up(self) -> str:
        wanted = "speaks TLS, and whether it wants a cert_file" if self._settings.tls else "needs an mqtts:// url"
        return f"it hung up; check whether that port {wanted}"

    def _await(self, done: Callable[[], object], seconds: float) -> None:
        with self._changed:
            self._changed.wait_for(lambda: done() or self._lost, seconds)
            if not done():
                raise Unreachable(self._lost or f"{self.description} does not answer")

    def subscribe(self, filters: Collection[str]) -> None:
        """Asks for these topic filters at QoS 1, and does not wait: `grants` has the answer."""
        for each in filters:
            properties = Properties(PacketTypes.SUBSCRIBE)
            properties.SubscriptionIdentifier = zlib.crc32(each.encode()) % _MOST_SUBSCRIPTIONS + 1
            self._asked[self._client.subscribe(each, 1, properties=properties if self._numbered else None)[1]] = [each]

    def unsubscribe(self, filters: Collection[str]) -> None:
        """Ends these subscriptions, be they of this connection or of its session."""
        if filters:
            self._client.unsubscribe(list(filters))

    @property
    def grants(self) -> dict[str, int | None]:
        """For each filter that the broker has answered for: the QoS that it gave, or None if it refused."""
        return {
            each: None if code.is_failure else code.value
            for packet, filters in self._asked.items()
            for each, code in zip(filters, self._answered.get(packet, ()), strict=False)
        }

    def take(self, seconds: float) -> list[Message]:
        """Waits up to `seconds` for messages, and returns them in order.

        Raises `Unreachable` once the connection is lost and all that had come is taken.
        """
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._lost, seconds)
            if self._lost and not self._waiting:
                raise Unreachable(self._lost)
            taken, self._waiting, self._waiting_bytes = self._waiting, [], 0
            self._changed.notify_all()
        return taken

    def acknowledge(self, messages: Iterable[Message]) -> None:
        """Tells the broker that it need not send these again."""
        for message in messages:
            if not self._lost:
                self._client.ack(message.packet, message.qos)

    def retain(self, messages: Collection[tuple[str, bytes]]) -> None:
        """Publishes topics' payloads as retained, and returns once the broker has them. An empty one clears its topic.

        Raises `Unreachable` if the connection is lost, even with nothing to publish.
        """
        with self._changed:
            self._unconfirmed += len(messages)
        for topic, payload in messages:
            self._client.publish(topic, payload, qos=1, retain=True)
        self._await(lambda: not (self._unconfirmed or self._lost), _REPLY_SECONDS)

    def retained_topics(self, topic_filter: str) -> list[str]:
        """The topics under a filter for which the broker retains a message, as far as its ACL shows them."""
        self._client.subscribe(topic_filter, 0)
        topics = []
        while found := [each.topic for each in self.take(_RETAINED_SECONDS) if each.retained]:
            topics += found
        self.unsubscribe([topic_filter])
        return topics

    def close(self) -> None:
        """Disconnects, and waits up to a second for what is yet to be sent."""
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        self._client.disconnect()
        with self._changed:
            self._changed.wait_for(lambda: self._lost, 1)

    # paho calls the methods below from its own thread.

    def _on_connect(self, client: Client, data: Any, flags: Any, code: Any, properties: Any) -> None:
        with self._changed:
            self._accepted, self.resumed = not code.is_failure, flags.session_present
            self._numbered &= bool(getattr(properties, "SubscriptionIdentifierAvailable", True))
            if code in ("Not authorized", "Bad user name or password"):
                self._login_refused = True
                self._lost = f"{self.description} wants another username or password"
            elif code.is_failure:
                self._lost = f"{self.description} refused the connection: {str(code).lower()}"
            self._changed.notify_all()

    def _on_disconnect(self, *details: Any) -> None:
        lost, refused = f"lost {self.description}", f"cannot reach {self.description}: {self._hung_up()}"
        with self._changed:
            self._lost = self._lost or (lost if self._accepted else refused)
            self._changed.notify_all()

    def _on_subscribe(self, client: Client, data: Any, packet: int, codes: list[Any], properties: Any) -> None:
        self._answered[packet] = codes

    def _on_publish(self, *details: Any) -> None:
        with self._changed:
            self._unconfirmed -= 1
            self._changed.notify_all()

    def _on_message(self, client: Client, data: Any, given: MQTTMessage) -> None:
        try:
            topic = given.topic
        except UnicodeDecodeError as error:  # a broker should not have passed it on
            topic = error.object.decode(errors="replace")
        ids = tuple(getattr(given.properties, "SubscriptionIdentifier", ()))
        message = Message(topic, bytes(given.payload), time.time(), bool(given.retain), given.mid, given.qos, ids)
        with self._changed:
            # Nothing else holds back messages of QoS 0. While this waits, the socket is not read.
            self._changed.wait_for(lambda: self._waiting_bytes < _WAITING_BYTES or self._closing)
            if not self._closing:
                self._waiting.append(message)
                self._waiting_bytes += len(topic) + len(message.payload) + _OVERHEAD_BYTES
                self._changed.notify_all()
