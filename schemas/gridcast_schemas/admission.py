"""Which ticks a configuration refuses, whatever state the engine is in. A sender can be told of these at once."""

from __future__ import annotations

import msgspec

from gridcast_schemas.config import Config
from gridcast_schemas.fleet import KEPT_FOR_SHADOWS
from gridcast_schemas.messages import Tick
from gridcast_schemas.ticks import Refusal

_TICK_BYTES = 64 << 10
"""Room for far more inputs than a stream may have, and well within what any bus takes."""


def stream_refusal(config: Config, stream: str, kind: str) -> Refusal | None:
    """Why a stream takes no ticks of this kind, or None if it may."""
    if problem := config.fleet.problem(stream, kind):
        return Refusal("unlisted", problem, stream)
    listed = config.fleet.declared(stream)
    if listed is None and not config.engine.accept_unlisted:
        return Refusal("unlisted", "the configuration does not list this stream", stream)
    if config.fleet.only_feeds_inputs(stream):
        return Refusal(
            "unlisted", "this id feeds inputs to other streams, and takes no values unless it is listed", stream
        )
    if listed and listed.irradiance is not None:
        return Refusal("wrong_kind", f"this stream is derived from {listed.irradiance!r}, and takes no ticks", stream)
    if listed and listed.kind != kind:
        return Refusal("wrong_kind", f"this stream's ticks belong on {config.names.ticks(listed.kind)}", stream)
    return None


def shadow_refusal(config: Config, stream: str) -> Refusal | None:
    """For a tick from outside. A shadow takes only the engine's own copies."""
    return Refusal("unlisted", KEPT_FOR_SHADOWS, stream) if config.fleet.is_shadow_id(stream) else None


def sum_refusal(stream: str) -> Refusal:
    """For a value that is sent to a sum."""
    return Refusal("wrong_kind", "this stream is a sum of others, and takes no values of its own", stream)


def admitted(config: Config, tick: Tick, kind: str, now: float) -> bytes | Refusal:
    """The message for a tick that arrives at `now`, in seconds since 1970, or why the engine would reject the tick."""
    if tick.time.timestamp() > now + config.engine.max_ahead:
        reason = f"{tick.time.isoformat()} is more than {config.engine.max_ahead} ahead of the clock"
        return Refusal("misdated", reason, tick.stream)
    if len(message := msgspec.json.encode(tick)) > _TICK_BYTES:
        return Refusal("too_large", f"{len(message)} bytes, over the limit of {_TICK_BYTES} for one tick", tick.stream)
    if tick.value is None and config.fleet.only_feeds_inputs(tick.stream):
        return message
    if refusal := shadow_refusal(config, tick.stream):
        return refusal
    if tick.value is not None and config.settings_of(tick.stream, kind).sum:
        return sum_refusal(tick.stream)
    return stream_refusal(config, tick.stream, kind) or message
