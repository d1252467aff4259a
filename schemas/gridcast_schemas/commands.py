"""An operator's commands to a stream. They travel among the stream's ticks, so a recovery repeats them in place."""

from __future__ import annotations

from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct, field

from gridcast_schemas.messages import Instant
from gridcast_schemas.ticks import UNREADABLE, Refusal

Action = Literal["reset", "remove", "refit", "forget", "resume", "amend", "plan", "withdraw"]

MOST_AMENDED = 5000
"""Values in one command."""

COMMAND_START = b'{"gridcast_command":'
"""Only a message that starts with these bytes is a command."""


class Plan(Struct, frozen=True, omit_defaults=True):
    """What a user knows of a span of time. The limits are in the unit of the stream's forecasts."""

    closed: bool = False
    minimum: float | None = None
    maximum: float | None = None


class Command(Struct):
    """One command. Any other reader of the topic sees a valid tick with a missing value."""

    action: Action | Literal["forecast", "onboard"] = field(name="gridcast_command")
    """The engine sends itself `forecast` when a slow model has answered for the granule that ends at `time`, and
    `onboard` when a stream's history has been learned."""
    id: Annotated[str, Meta(pattern=r"^[0-9a-f]{1,64}\Z")]
    """Chosen by the sender, to find the answer by."""
    stream: Annotated[str, Meta(max_length=200)]
    time: Instant
    """When the command was given."""
    value: None = None
    span: tuple[Instant, Instant] | None = None
    """For `forget` and `plan`: from when to when."""
    plan: Plan | None = None
    span_id: int | None = None
    """For `withdraw`."""
    ticks: Annotated[list[tuple[float, float]], Meta(max_length=MOST_AMENDED)] | None = None
    """For `amend`: each value with its time in seconds since 1970, oldest first."""
    step: Annotated[float, Meta(ge=0)] = 0
    """For `amend`: the seconds between the values, if they are regular."""
    until: float | None = None
    """For `amend`: the time of the value that follows these, if there is one."""


class Answer(Struct, omit_defaults=True):
    """Whether a command was carried out, and a sentence on what was done or why not."""

    done: bool
    text: str
    counts: dict[str, int] = {}
    """For `amend`: how many values were `revised`, `too_old` and `too_new`."""


def decode_command(message: bytes) -> Command | Refusal:
    """Decodes a message that starts with `COMMAND_START`."""
    try:
        return msgspec.json.decode(message, type=Command)
    except UNREADABLE as error:
        return Refusal("malformed", f"not a command: {error}")
