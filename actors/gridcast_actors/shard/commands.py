"""Carries out an operator's command on one stream, at the command's place among the ticks."""

from __future__ import annotations

from gridcast_actors.shard import amendments
from gridcast_actors.shard.outbox import Outbox
from gridcast_actors.shard.roster import Roster
from gridcast_schemas.commands import Answer, Command

_ON_THE_HISTORY = ("refit", "forget", *amendments.ACTIONS)


def carry_out(command: Command, roster: Roster, outbox: Outbox) -> Answer:
    """Changes the stream, unless the answer says why not."""
    name, action = command.stream, command.action
    if (stream := roster.streams.get(name)) is None:
        return Answer(False, f"there is no stream {name!r}")
    if stream.header.quarantine and action in _ON_THE_HISTORY:
        return Answer(False, f"{name!r} is in quarantine; resume it first")
    if action in ("refit", "forget") and roster.slow_stream(name):
        return Answer(False, f"{name!r} is waiting for its model; try again")
    roster.unreported.add(name)
    if action in amendments.ACTIONS:
        roster.unsaved.add(name)
        roster.urgent = True
        return amendments.tell(command, stream.core, roster.context.config, outbox)
    roster.urgent = roster.rewrite = True
    if action == "resume":
        return _resume(name, roster)
    if action == "refit":
        started = stream.core.refit_now()
        return Answer(started, f"a refit of {name!r} has started" if started else f"{name!r} has under a day of data")
    if action == "forget":
        start, end = (each.timestamp() for each in command.span) if command.span else (0, 0)
        if not (count := stream.core.forget(start, end) if start < end else 0):
            return Answer(False, f"{name!r} holds no value of that span")
        return Answer(True, f"{name!r} has forgotten {count:,} granules")
    outbox.withdrawn += roster.with_plants(name)
    if action == "remove":
        roster.remove(name)
        return Answer(True, f"{name!r} is removed; a further tick would start it anew")
    renewed = roster.renew(name)
    renewed.core.spans.load(stream.core.spans.save().plans())
    if not roster.takeovers.replaying:
        renewed.published_until = -1
    return Answer(True, f"{name!r} is reset, and warms up{' on its history' * bool(stream.source.name)} again")


def _resume(name: str, roster: Roster) -> Answer:
    header = roster.streams[name].header
    if not header.quarantine:
        return Answer(False, f"{name!r} is not in quarantine")
    stream = roster.renew(name)
    if not (parts := roster.store.all_parts(name)):
        return Answer(True, f"{name!r} had no snapshot, and warms up again")
    header.quarantine, stream.header = "", header
    roster.restore(name, parts)
    return Answer(True, f"{name!r} goes on from its last snapshot")
