"""Spans of time that a check has concluded something about, or that the user has a plan for.

They lie beside a stream's history, and never change it. `overlay` applies them when the history is read.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

from msgspec import Struct
from msgspec.structs import replace

from gridcast.timeseries.overlay import LEFT_OUT, PLANS, Overlay, Span
from gridcast_schemas.durations import DAY
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.settings import StreamSettings

MOST_PLANS = 500
_MOST_FINDINGS = 40
"""Beyond so many, the oldest finding that only keeps granules out of training is dropped."""
_MUTED = 28 * DAY
"""A span with no end stays withdrawn for this long, by when the baseline has taken its values in."""


class SpansState(Struct):
    """A `Spans` in a snapshot."""

    spans: tuple[Span, ...] = ()
    last_id: int = 0

    def plans(self) -> SpansState:
        """The user's plans alone, which outlast all that the stream has learned."""
        return SpansState(tuple(span for span in self.spans if span.cause in PLANS), self.last_id)


class Spans:
    """One stream's spans, in the order of their ids. Times are in seconds since 1970."""

    def __init__(self, settings: StreamSettings) -> None:
        self._settings = settings
        self._spans: dict[int, Span] = {}
        self._last_id = 0
        self.overlay = Overlay(settings, ())
        """The spans in force. It is replaced at each change, so whoever holds one keeps a steady view."""
        self.changed_from = math.inf
        """The earliest time that reads otherwise than it did. The core resets it once it has acted on that."""

    def in_force(self, cause: str | None = None) -> list[Span]:
        """The spans that are not withdrawn: all, or those of one cause."""
        return [span for span in self.overlay.spans if cause in (None, span.cause)]

    def is_withdrawn(self, cause: str, start: float, end: float) -> bool:
        """Whether the user has withdrawn a span of this cause that overlaps this time."""
        withdrawn = (span for span in self._spans.values() if span.withdrawn and span.cause == cause)
        return any(span.start < end and start < span.end for span in withdrawn)

    def plan(self, span: Span, now: float) -> Span:
        """Adds a user's plan, and returns it with its id. One that is there already is not added again."""
        plans = [each for each in self.in_force() if each.cause in PLANS]
        if same := next((each for each in plans if replace(each, id=0) == span), None):
            return same
        if len(plans) >= MOST_PLANS:
            oldest = min(plans, key=lambda each: each.end)
            if oldest.end > now:
                raise GridcastError(f"a stream can have {MOST_PLANS} plans ahead; withdraw one first")
            self.remove(oldest)
        return self._add(span)

    def conclude(self, span: Span) -> bool:
        """Adds a check's finding, unless the user has withdrawn one like it. Says whether it was added."""
        if self.is_withdrawn(span.cause, span.start, span.end):
            return False
        self._add(span)
        self._limit_findings()
        return True

    def leave_out(self, span: Span) -> None:
        """Like `conclude`, but a span of the same cause that reaches up to this one grows instead."""
        reaching = [each for each in self.in_force(span.cause) if each.end >= span.start]
        if reaching:
            self.move_end(reaching[-1], span.end)
        else:
            self.conclude(span)

    def move_end(self, span: Span, end: float) -> None:
        """Lets a span end at another time. If that is not after its start, the span goes."""
        if end <= span.start:
            self.remove(span)
            return
        self._spans[span.id] = replace(span, end=end)
        self._changed(span, min(end, span.end))

    def remove(self, span: Span) -> None:
        """Drops a span. A check may conclude it again."""
        del self._spans[span.id]
        self._changed(span, span.start)

    def withdraw(self, span: Span, now: float) -> None:
        """Drops a span, and keeps checks from concluding it again."""
        if span.cause in PLANS:
            del self._spans[span.id]
        else:
            end = now + _MUTED if span.end == math.inf else span.end
            self._spans[span.id] = replace(span, end=end, withdrawn=True)
        self.changed_from = min(self.changed_from, span.start)
        self._limit_findings()
        self._renew_overlay()

    def cut(self, span: Span, start: float, end: float) -> None:
        """Takes a stretch of time out of a span, which may leave two."""
        before = replace(span, end=start)
        after = replace(span, start=end)
        if after.start < after.end:
            self._spans[span.id] = after
            if before.start < before.end:
                self._add(before)
        else:
            self.move_end(span, start)
        self._changed(span, start)
        self._limit_findings()

    def expire(self, before: float) -> None:
        """Drops the spans that ended before the history begins."""
        self._drop(span for span in self._spans.values() if span.end <= before)

    def _add(self, span: Span) -> Span:
        self._last_id += 1
        self._spans[self._last_id] = added = replace(span, id=self._last_id)
        self._changed(added, added.start)
        return added

    def _limit_findings(self) -> None:
        findings = [span for span in self._spans.values() if span.cause not in PLANS]
        findings.sort(key=lambda span: (span.cause not in LEFT_OUT, span.end))
        surplus = findings[: max(len(findings) - _MOST_FINDINGS, 0)]
        for span in surplus:
            self.remove(span)

    def _drop(self, spans: Iterable[Span]) -> None:
        if gone := list(spans):
            for span in gone:
                del self._spans[span.id]
            self._renew_overlay()

    def _changed(self, span: Span, since: float) -> None:
        if span.cause not in LEFT_OUT and not span.withdrawn:
            self.changed_from = min(self.changed_from, since)
        self._renew_overlay()

    def _renew_overlay(self) -> None:
        self.overlay = Overlay(self._settings, tuple(span for span in self._spans.values() if not span.withdrawn))

    def save(self) -> SpansState:
        """Its state, for a snapshot."""
        return SpansState(tuple(self._spans.values()), self._last_id)

    def load(self, saved: SpansState) -> None:
        """Takes up what `save` gave."""
        self._spans = {span.id: span for span in saved.spans}
        self._last_id = saved.last_id
        self._renew_overlay()
