"""The list of streams: each one's state, searched, ordered and cut to a page."""

from __future__ import annotations

import heapq
import time
from collections import Counter
from collections.abc import Collection, Mapping

from gridcast.pipeline.plans import summary_of
from gridcast_actors.telemetry.health import STATES, reasons_of, state_of
from gridcast_actors.telemetry.report import StreamStatus
from gridcast_schemas.messages import ModelInfo, instant
from gridcast_schemas.replies import Coverage, ShadowScores, State, StreamList, StreamSummary

_GRAVITY = {state: place for place, state in enumerate(STATES)}


def list_streams(
    streams: Mapping[str, StreamStatus], ready: bool, search: str, state: State | None, worst_first: bool, page: slice
) -> StreamList:
    """One page of the streams whose id contains `search`, in any case, and that are in `state` if one is given.

    The order is by id or, with `worst_first`, by gravest state and then by poorest scores.
    """
    wanted = search.casefold()
    states = states_of(streams)
    names = [name for name, own in states.items() if own == state] if state else list(states)
    names = [name for name in names if wanted in name.casefold()] if wanted else names
    ordered = worst_streams(streams, states, names, page.stop) if worst_first else sorted(names)
    counts = Counter(states.values())
    return StreamList(
        streams=[summary(name, streams[name]) for name in ordered[page]],
        matching=len(names),
        states={each: counts[each] for each in STATES},
        ready=ready,
    )


def states_of(streams: Mapping[str, StreamStatus]) -> dict[str, State]:
    """Each stream's state as of now."""
    now = time.time()
    return {name: state_of(stream, reasons_of(stream, now)) for name, stream in streams.items()}


def worst_streams(
    streams: Mapping[str, StreamStatus], states: Mapping[str, State], names: Collection[str], count: int | None
) -> list[str]:
    """So many of the `names`, or all: by gravest state, then by poorest scores, then by id."""
    ranked = ((_GRAVITY[states[name]], -_shortfall(streams[name]), name) for name in names)
    return [name for *_, name in (sorted(ranked) if count is None else heapq.nsmallest(count, ranked))]


def _shortfall(stream: StreamStatus) -> float:
    """How poor a stream's scores are: its narrowest interval's coverage error, plus any skill below zero."""
    narrowest = next(iter(stream.scores.intervals.values()), None)
    return (abs(narrowest.ace) if narrowest else 0) + max(-(stream.scores.reference_skill or 0), 0)


def summary(name: str, stream: StreamStatus) -> StreamSummary:
    """A stream's status as the HTTP API gives it, with its state and silence as of now."""
    now = time.time()
    reasons = reasons_of(stream, now)
    return StreamSummary(
        stream=name,
        kind=stream.kind,
        unit=stream.unit,
        status=stream.status,
        stale=stream.stale(now),
        flags=list(stream.flags),
        issued_at=instant(stream.issued_at) if stream.issued_at else None,
        model=ModelInfo(stream.model, instant(stream.fitted_at or 0)) if stream.model else None,
        outcomes=stream.scores.outcomes,
        intervals={coverage: Coverage(*scores) for coverage, scores in stream.scores.intervals.items()},
        skill=stream.scores.skill,
        state=state_of(stream, reasons),
        alarms=list(stream.alarms),
        silence_seconds=round(now - stream.heard, 1),
        derived_from=stream.derived_from,
        reference_skill=stream.scores.reference_skill,
        reference=dict(stream.scores.reference),
        reasons=reasons,
        shadow=_shadow_scores(stream.shadow, stream.shadow_relative_crps, now) if stream.shadow else None,
        spans=[summary_of(span, stream.unit) for span in stream.spans],
        rival_skill=stream.scores.rival_skill,
        mean_bias=stream.scores.mean_bias,
        events=list(stream.scores.events),
        paths=dict(stream.scores.paths),
        periods=dict(stream.scores.periods),
        crps=stream.scores.crps,
    )


def _shadow_scores(shadow: StreamStatus, relative_crps: float | None, now: float) -> ShadowScores:
    scores, state = shadow.scores, state_of(shadow, reasons_of(shadow, now))
    intervals = {coverage: Coverage(*own) for coverage, own in scores.intervals.items()}
    return ShadowScores(
        shadow.model,
        state,
        scores.outcomes,
        intervals,
        scores.skill,
        scores.reference_skill,
        scores.crps,
        relative_crps,
    )
