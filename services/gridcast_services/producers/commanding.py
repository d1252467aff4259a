"""Sends an operator's commands to the partition of their stream, and waits for the engine's answers."""

from __future__ import annotations

import secrets
import time
from contextlib import ExitStack, closing
from datetime import UTC, datetime
from difflib import get_close_matches
from typing import Any

import msgspec

from gridcast_connectors.bus import Outgoing, Partition
from gridcast_connectors.opening import open_bus
from gridcast_connectors.redis.access import RedisAccess
from gridcast_connectors.stores.answers import AnswerStore
from gridcast_connectors.stores.lease import Lease
from gridcast_connectors.stores.partition_map import PartitionMap
from gridcast_schemas.commands import Action, Answer, Command
from gridcast_schemas.config import Config
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.messages import Kind

_PATIENCE_SECONDS = 60


class Commander(ExitStack):
    """The way to one stream of an engine, for the length of a context. Raises `GridcastError` if it has no such."""

    def __init__(self, config: Config, stream: str) -> None:
        super().__init__()
        with ExitStack() as stack:
            self._access = stack.enter_context(closing(RedisAccess.of(config)))
            self._stream, self._partition = stream, _partition_of(stream, config, PartitionMap(self._access).assigned())
            self._bus = stack.enter_context(closing(open_bus(config)))
            self.push(stack.pop_all())

    @property
    def kind(self) -> Kind:
        """The stream's kind."""
        return self._partition.kind

    def send(self, action: Action, **details: Any) -> Answer:
        """Returns what the engine did, or that the command waits on the bus. Raises `GridcastError` if it is refused.

        `details` are the further fields of a `Command`.
        """
        command = Command(action, secrets.token_hex(16), self._stream, datetime.now(UTC), **details)
        partition = self._partition
        self._bus.publish([Outgoing(partition.topic, self._stream, msgspec.json.encode(command), partition.number)])
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while (answer := AnswerStore(self._access).read(command.id)) is None:
            if not Lease(self._access).held():
                waits = f"the command waits on {partition}, and is carried out at the next start"
                return Answer(False, f"no engine is running; {waits}")
            if time.monotonic() > deadline:
                return Answer(
                    False, f"the engine is behind on {partition}; it carries the command out when it gets there"
                )
            time.sleep(0.1)
        if not answer.done:
            raise GridcastError(answer.text)
        return answer


def command_stream(
    config: Config, action: Action, stream: str, span: tuple[datetime, datetime] | None = None, **details: Any
) -> str:
    """Sends one command as `Commander.send` does, and returns the text of the answer."""
    with Commander(config, stream) as commander:
        return commander.send(action, span=span, **details).text


def _partition_of(stream: str, config: Config, assigned: dict[str, Partition]) -> Partition:
    if (listed := config.streams.get(stream)) and listed.irradiance is not None:
        raise GridcastError(f"{stream!r} is derived from {listed.irradiance!r}, and has no state of its own")
    if stream not in assigned:
        hint = "".join(f"; did you mean {each!r}?" for each in get_close_matches(stream, assigned, 1))
        raise GridcastError(f"the engine has no stream {stream!r}{hint}")
    return assigned[stream]
