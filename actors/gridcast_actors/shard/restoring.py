"""Brings one partition's streams back from their snapshot, under the configuration now in force."""

from __future__ import annotations

from gridcast.pipeline.base_saving import Parts
from gridcast.pipeline.promotion import with_model_of
from gridcast_actors.shard.roster import Roster
from gridcast_connectors.stores.snapshots import FORMAT, Snapshot
from gridcast_schemas.admission import stream_refusal
from gridcast_schemas.errors import one_line
from gridcast_schemas.names import SHADOW_SUFFIX

_DAMAGE = (KeyError, ValueError, TypeError)


def restore_streams(roster: Roster, snapshot: Snapshot, position: int) -> list[str]:
    """Restores the streams that the configuration still allows. Returns a note on each one that is damaged."""
    assert snapshot.header
    context, partition, damaged, dropped = roster.context, roster.partition, [], []
    for name, header in snapshot.header.streams.items():
        context.collector.heartbeat()
        if stream_refusal(context.config, name, partition.kind):
            dropped.append(name)
            continue
        stream = roster.streams[name] = roster.host(name)
        stream.header, stream.resume_at = header, position
        if header.quarantine:
            continue
        with roster.guarded(name, "while its snapshot was loaded"):
            try:
                _restore(roster, name, _parts_of(roster, snapshot, name))
            except _DAMAGE as error:
                damaged.append(f"{name!r} ({one_line(error)})")
                roster.streams.pop(name).core.refitting.cancel()
    context.partition_map.settle(context.slot, partition, roster.streams)
    roster.unreported.update(roster.streams)
    roster.unprepared.update(roster.streams)
    roster.rewrite |= snapshot.header.format < FORMAT
    if dropped:
        names = ", ".join(map(repr, dropped))
        context.collector.notice(f"the configuration no longer has these {partition.kind} streams: {names}")
        context.partition_map.leave(context.slot, partition, dropped)
        roster.rewrite = True
    return damaged


def _parts_of(roster: Roster, snapshot: Snapshot, name: str) -> Parts:
    """A stream that is now to run its shadow's model takes it over, and so does a shadow that of its stream."""
    assert snapshot.header
    stream, parts = roster.streams[name], roster.store.parts(name, snapshot.names.get(name, []))
    other = name.removesuffix(SHADOW_SUFFIX) if stream.is_shadow else name + SHADOW_SUFFIX
    shadowed = stream.is_shadow or roster.context.config.fleet.is_shadow_id(other)
    if not (shadowed and other in snapshot.header.streams) or snapshot.header.streams[other].quarantine:
        return parts
    try:
        promoted = with_model_of(parts, roster.store.all_parts(other), stream.settings)
    except _DAMAGE:  # it may be the other's
        return parts
    if promoted:
        text = f"{name!r} goes on with the fitted {stream.settings.model} of {other!r}, and its calibration and scores"
        roster.context.collector.progress(text, event="model_promoted", stream=name)
        roster.rewrite = roster.urgent = True
    return promoted or parts


def _restore(roster: Roster, name: str, parts: Parts) -> None:
    change, stream = roster.restore(name, parts), roster.streams[name]
    header, history, say = stream.header, stream.source.name, roster.context.collector.notice
    if change:
        say(f"{stream.name!r}: {change}")
        roster.rewrite = True
    else:
        stream.saver.mark_saved()
    if not stream.core.windows.used:  # nothing would be lost, so its history can still warm it
        header.started = False
    elif header.history is None:
        header.history = history
    elif history not in ("", header.history):
        way = f"gridcast streams reset {stream.name!r} --yes"
        text = f"{stream.name!r} does not use {history}, since it has started already; {way} starts it from there"
        say(text, event="history_unused", stream=stream.name)
