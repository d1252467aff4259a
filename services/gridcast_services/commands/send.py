"""The command that sends one value, or the lines of standard input, to an engine's bus."""

from __future__ import annotations

import logging
import os
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import closing
from functools import partial
from typing import Annotated

from typer import Argument, BadParameter, Option

from gridcast_connectors.bus import Outgoing
from gridcast_schemas.admission import admitted
from gridcast_schemas.config import Config
from gridcast_schemas.config_file import load_config
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.messages import Tick
from gridcast_schemas.settings import check_kind
from gridcast_schemas.ticks import Refusal
from gridcast_services.commands import options

SETTINGS = {"ignore_unknown_options": True}
"""For the command line's parser, which would otherwise take a negative value for a flag."""

_log = logging.getLogger("gridcast")


def send(
    stream: Annotated[str | None, Argument(metavar="[STREAM]", help="The stream's id.")] = None,
    value: Annotated[str | None, Argument(metavar="[VALUE]", help="A number, or null if it is missing.")] = None,
    kind: Annotated[
        str | None, Option("--kind", metavar="KIND", help="Of streams that --config does not list.")
    ] = None,
    when: Annotated[str | None, Option("--time", metavar="TIME", help="Of VALUE, with a zone; else now.")] = None,
    config: options.ConfigFile = None,
    revised: Annotated[bool, Option("--revised", help="The values replace earlier ones for their times.")] = False,
) -> None:
    """Send one value, or the lines of standard input, to an engine's bus.

    A line is VALUE or TIME,VALUE for STREAM, or a tick in JSON. A bad line is named, and the others are sent.
    """
    from gridcast_connectors.clients.sending import tick_of

    if flag := next((each for each in (stream, value) if each and each.startswith("--")), None):
        raise BadParameter(f"there is no option {flag}; the command is gridcast send STREAM VALUE")
    loaded = load_config(config) if config else Config()
    stream = None if stream == "-" else stream
    if kind is not None:
        check_kind(kind, "--kind")
    if stream is not None and kind is None and not loaded.fleet.declared(stream):
        raise GridcastError(_no_kind(stream))
    if stream is not None and value not in (None, "-"):
        if isinstance(message := _outgoing(loaded, tick_of(stream, value, when, revised=revised), kind), Refusal):
            raise GridcastError(message.reason)
        _publish(loaded, [[message]])
        return
    if when is not None:
        raise GridcastError("--time is for one VALUE; on standard input, write each line as TIME,VALUE")
    if sys.stdin.isatty() and value is None:
        raise GridcastError("give STREAM and VALUE, or pipe lines in")
    lines = _Lines(loaded, stream, kind, revised)
    _publish(loaded, lines)
    if lines.refused:
        raise GridcastError(f"{lines.refused:,} of the ticks could not be sent")


class _Lines:
    """The messages of standard input, in batches. Those that it refuses are logged and counted."""

    def __init__(self, config: Config, stream: str | None, kind: str | None, revised: bool) -> None:
        self._config, self._stream, self._kind, self.refused = config, stream, kind, 0
        self._revised = revised

    def __iter__(self) -> Iterator[list[Outgoing]]:
        from gridcast_services.producers.lines import lines_at_hand, ticks_of

        number = 0
        for lines in lines_at_hand(partial(os.read, sys.stdin.fileno())):
            batch = []
            for line in lines:
                number += 1
                for item in ticks_of(line, self._stream, self._revised):
                    message = item if isinstance(item, Refusal) else _outgoing(self._config, item, self._kind)
                    if isinstance(message, Refusal):
                        self.refused += 1
                        _log.error("line %d: %s", number, message.reason)
                    else:
                        batch.append(message)
            yield batch


def _no_kind(stream: str) -> str:
    return f"give --kind, or a --config that lists {stream!r}"


def _outgoing(config: Config, tick: Tick, kind: str | None) -> Outgoing | Refusal:
    declared = config.fleet.declared(tick.stream)
    if (kind := kind or (declared.kind if declared else None)) is None:
        return Refusal("unlisted", _no_kind(tick.stream))
    message = admitted(config, tick, kind, time.time())
    return message if isinstance(message, Refusal) else Outgoing(config.names.ticks(kind), tick.stream, message)


def _publish(config: Config, batches: Iterable[list[Outgoing]]) -> None:
    from gridcast_connectors.opening import open_bus

    sent, prepared = 0, set[str]()
    with closing(open_bus(config)) as bus:
        for batch in filter(None, batches):
            if new := {message.topic for message in batch} - prepared:
                bus.prepare(new)
                prepared |= new
            bus.publish(batch)
            sent += len(batch)
    print(f"{sent:,} tick{'s' * (sent != 1)} sent to {bus.description}")
