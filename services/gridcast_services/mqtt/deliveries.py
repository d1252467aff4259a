"""What a broker's way of delivering does to the feeds' messages: copies of one, and a part of a burst held back."""

from __future__ import annotations

import time

from gridcast_connectors.mqtt import Message

_BURST_MESSAGES, _PAUSE_SECONDS = 500, 0.5
_FUTILE_SECONDS = 60
_LAST_PACKET = 65_535


class Copies:
    """A broker may send a message once for each filter that matches it, one copy after the other.

    Copies differ in their subscriptions. Two equal readings of a sensor do not, and so both count.
    """

    def __init__(self) -> None:
        self._content: tuple[str, bytes] | None = None
        self._subscriptions: set[int] = set()

    def is_copy(self, message: Message) -> bool:
        """Takes each message in turn."""
        content, own = (message.topic, message.payload), set(message.subscriptions or [0])
        copy = content == self._content and own.isdisjoint(self._subscriptions)
        self._content, self._subscriptions = content, own | self._subscriptions if copy else own
        return copy


class Bursts:
    """When its socket is full, mosquitto leaves packets unwritten, and sends them only on the next connection.

    Its packets are numbered in turn, so a number that is missing shows that. A burst's end shows nothing, so it is
    always asked for again.
    """

    def __init__(self) -> None:
        self._count, self._heard, self._packet = 0, 0.0, 0
        self._after_gap: int | None = None
        self._ignored_until = 0.0
        self.lost = False
        """Set when a new connection did not bring what was missing."""

    def connected(self) -> None:
        """A resumed session goes on with the numbers of the last connection."""
        self._count, self._heard = 0, time.monotonic()

    def before_gap(self, messages: list[Message]) -> int:
        """How many of these may be passed on. For the rest, connect again."""
        for place, message in enumerate(messages):
            if not message.qos:
                continue
            if self._after_gap == message.packet:
                self.lost, self._ignored_until = True, time.monotonic() + _FUTILE_SECONDS
            self._after_gap = None
            in_turn = message.packet == self._packet % _LAST_PACKET + 1
            if not in_turn and self._count >= _BURST_MESSAGES and time.monotonic() > self._ignored_until:
                self._after_gap = message.packet
                return place
            self._count, self._packet = self._count + 1, message.packet
        return len(messages)

    def ended(self, heard: bool) -> bool:
        """Whether a burst has just ended. `heard` says if messages have come since the last call."""
        now = time.monotonic()
        if heard:
            self._heard = now
        elif now - self._heard > _PAUSE_SECONDS:
            count, self._count = self._count, 0
            return count >= _BURST_MESSAGES
        return False
