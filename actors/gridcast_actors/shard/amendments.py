"""Carries out the commands that tell a stream what its user knows: `amend`, `plan` and `withdraw`."""

from __future__ import annotations

import math

import msgspec
from msgspec.structs import replace

from gridcast.pipeline.cores import Core
from gridcast.timeseries.overlay import PLANS, Span
from gridcast.timeseries.windows import LONGEST_INTERVAL
from gridcast_actors.shard.outbox import Outbox
from gridcast_schemas.commands import Answer, Command, Plan
from gridcast_schemas.config import Config
from gridcast_schemas.durations import Duration
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.messages import instant
from gridcast_schemas.settings import StreamSettings

ACTIONS = ("amend", "plan", "withdraw")
_COPY_ID = "0"
"""Nobody waits for the answer to a copy."""


def tell(command: Command, core: Core, config: Config, outbox: Outbox) -> Answer:
    """Changes the stream, unless the answer says why not, and passes the command on to those that share its ticks."""
    copy: Command | None = command
    try:
        if command.action == "amend":
            answer = _amend(command, core)
        elif command.action == "plan":
            answer = _plan(command, core)
        else:
            answer, copy = _withdraw(command, core)
    except GridcastError as error:
        return Answer(False, f"{command.stream!r}: {error}")
    for name, settings in config.fleet.followers[command.stream].items():
        shares = settings.ticks_from == command.stream
        if copy and shares and (command.action == "amend" or _measure_alike(settings, core.settings)):
            message = msgspec.json.encode(replace(copy, id=_COPY_ID, stream=name))
            if refusal := outbox.send(config.names.ticks(settings.kind), name, message):
                answer.text += f"; {name!r} was not told, since {refusal.reason}"
    return answer


def _measure_alike(one: StreamSettings, other: StreamSettings) -> bool:
    return (one.kind, one.scale, one.sampling) == (other.kind, other.scale, other.sampling)


def _amend(command: Command, core: Core) -> Answer:
    ticks, sampling, longest = command.ticks or [], core.settings.sampling, core.intake.longest_step
    # Rows that are further apart than any interval are single ticks, such as one for each day.
    step = command.step if command.step <= LONGEST_INTERVAL else 0
    if sampling == "hold":
        ends = [seconds for seconds, _ in ticks[1:]] + [command.until or -math.inf]
        lengths = [max(end - seconds, 0) for (seconds, _), end in zip(ticks, ends, strict=False)]
    elif step > longest and sampling != "counter":
        raise GridcastError(
            f"the values are {Duration(round(step))} apart, and its own ticks at most {Duration(round(longest))}; "
            "if each is for one tick, send them with gridcast send --revised"
        )
    else:
        lengths = [step] * len(ticks)
    counts = core.amend((*tick, length) for tick, length in zip(ticks, lengths, strict=True))
    return Answer(True, f"{command.stream!r} has taken {counts['revised']:,} of {len(ticks):,} revised values", counts)


def _plan(command: Command, core: Core) -> Answer:
    start, end = (each.timestamp() for each in command.span) if command.span else (0, 0)
    ids = " and ".join(str(span.id) for span in core.plan(start, end, command.plan or Plan()))
    times = f"{instant(start):%Y-%m-%d %H:%M} to {instant(end):%Y-%m-%d %H:%M} UTC"
    return Answer(True, f"{command.stream!r} follows plan {ids}, for {times}, from its next forecast on")


def _withdraw(command: Command, core: Core) -> tuple[Answer, Command | None]:
    """Each stream numbers its own spans, so a copy names a plan by what it says."""
    span_id = command.span_id
    if span_id is None:
        alike = (span for span in core.spans.in_force() if _said(span) == (command.span, command.plan))
        span_id = next((span.id for span in alike), 0)
    span = core.withdraw(span_id)
    if span.cause not in PLANS:
        return Answer(True, f"{command.stream!r} reads the values of span {span.id} as they were measured"), None
    copy = replace(command, span_id=None, span=_said(span)[0], plan=_said(span)[1])
    return Answer(True, f"{command.stream!r} no longer follows plan {span.id}"), copy


def _said(span: Span) -> tuple[object, Plan | None]:
    if span.cause not in PLANS:
        return None, None
    least, most = (each if math.isfinite(each) else None for each in (span.minimum, span.maximum))
    return (instant(span.start), instant(span.end)), Plan(span.cause == "closed", least, most)
