"""Decides when a refitted model takes over, and keeps the record that lets a recovery decide the same way.

A stream that is catching up waits for its refit. A stream at live pace goes on with its old model until the refit ends.
"""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Collection
from typing import Any, Protocol

from gridcast.arrays import Array
from gridcast.executor import Result
from gridcast.models.slow import Question, SlowModel
from gridcast.training.refit import RefitJob, RefitResult
from gridcast_actors.refits.seeding import Job
from gridcast_actors.telemetry.collector import ReportCollector
from gridcast_connectors.stores.snapshots import RefitChoice, SnapshotStore
from gridcast_schemas.durations import MINUTE
from gridcast_schemas.settings import StreamSettings

RefitKey = tuple[str, int]
"""A stream's id, and the refit's cutoff: the granule number at which its training data ends."""

_WAIT_SECONDS, _GLANCE_SECONDS = 0.2, 0.001
_CHOICES_KEPT = 10_000


class Task(Protocol):
    """A refit that has been submitted to a pool."""

    def poll(self, seconds: float) -> RefitResult | None:
        """Waits up to `seconds` for the refit's result. Returns None if there is none yet."""
        ...

    def cancel(self) -> None:
        """Abandons the refit, whether it is queued or running."""
        ...


class PendingAnswer(Protocol):
    """A question that has been put to a slow model."""

    def poll(self, seconds: float) -> Array | Exception | None:
        """Waits up to `seconds`. Returns the quantiles, or why there are none, or None if it is too early to say."""
        ...


class Pool(Protocol):
    """Runs a shard's refits outside the shard's loop. It and its tasks raise `Unreachable` if the workers are lost."""

    def submit(self, make_job: Callable[[], Job]) -> Task:
        """Queues a refit or a seeding. `make_job` is called when it starts."""
        ...

    def ask(self, model: type[SlowModel], question: Question) -> PendingAnswer:
        """Puts a question to a slow model, outside the shard's loop too."""
        ...

    def compute(self, function: Callable[..., Result], /, *arguments: Any) -> Result:
        """A `Compute`, which may run in another process."""
        ...

    def tend(self) -> bool:
        """Collects finished refits and starts queued ones, and says whether any runs. The shard calls this often."""
        ...


class Takeovers:
    """One partition's record of the refits that were overdue or failed.

    Those outcomes depend on the wall clock, not on the ticks, so a replay needs the record to give the same forecasts.
    """

    def __init__(self, pool: Pool, store: SnapshotStore, collector: ReportCollector) -> None:
        self.pool, self.collector, self._store = pool, collector, store
        self.choices = store.choices()
        self.unrecorded: set[RefitKey] = set()
        self.replaying = False
        self._forgotten: deque[tuple[RefitKey, RefitChoice]] = deque(maxlen=_CHOICES_KEPT)

    def choose(self, key: RefitKey) -> RefitChoice:
        """The choice for a refit, for the caller to fill in. The next `record` stores it."""
        self.unrecorded.add(key)
        return self.choices.setdefault(key, RefitChoice())

    def record(self) -> None:
        """Stores the changed choices in Redis. Call this before committing any output that a choice has shaped."""
        if self.unrecorded:
            self._store.record({key: self.choices[key] for key in self.unrecorded})
            self.unrecorded.clear()

    def record_again(self) -> None:
        """Stores the recent choices once more, with those that only an older snapshot needs. Redis may lack them."""
        if recent := dict(self._forgotten) | self.choices:
            self._store.record(recent)

    def keep_only(self, under_way: Collection[RefitKey]) -> None:
        """Forgets the choices of all refits but those under way. After a snapshot, no recovery needs the others."""
        if over := [key for key in self.choices if key not in under_way]:
            self._store.record(dict.fromkeys(over))
            self._forgotten.extend((key, self.choices[key]) for key in over)
            self.choices = {key: choice for key, choice in self.choices.items() if key in under_way}


class Takeover:
    """One refit of one stream, from its submission until the stream takes its result."""

    def __init__(
        self, owner: Takeovers, stream: str, settings: StreamSettings, cutoff: int, make_job: Callable[[], RefitJob]
    ) -> None:
        self._owner, self._settings, self._key = owner, settings, (stream, cutoff)
        self._task = owner.pool.submit(make_job)
        self._result: RefitResult | None = None

    def would_block(self, number: int) -> bool:
        """Whether `result(number)` would have to wait. If so, the refit goes to the front of the queue."""
        earlier = self._owner.choices.get(self._key)
        if earlier and (number <= earlier.overdue_until or earlier.failure is not None):
            return False
        return not (self._poll(0) or self._may_go_on(number) or self._poll(_GLANCE_SECONDS))

    def result(self, number: int) -> RefitResult | None:
        """The refit's result if it is to take effect at granule `number`, or None to go on with the old model.

        A recorded choice is repeated. Otherwise this blocks until the refit ends, unless the stream is at live pace.
        """
        owner = self._owner
        if earlier := owner.choices.get(self._key):
            if number <= earlier.overdue_until:
                return None
            if earlier.failure is not None:
                return RefitResult("failed", problem=earlier.failure)
        result = self._poll(0)
        if result is None and self._may_go_on(number):
            if earlier is None:
                owner.collector.count("refits", "overdue")
            owner.choose(self._key).overdue_until = number
            return None
        while result is None:
            owner.collector.heartbeat()
            owner.pool.tend()
            result = self._poll(_WAIT_SECONDS)
        if result.outcome == "failed":
            owner.choose(self._key).failure = result.problem
        return result

    def cancel(self) -> None:
        """Abandons the refit."""
        self._task.cancel()

    def _poll(self, seconds: float) -> RefitResult | None:
        self._result = self._result or self._task.poll(seconds)
        return self._result

    def _may_go_on(self, number: int) -> bool:
        return not self._owner.replaying and self._live(number)

    def _live(self, number: int) -> bool:
        """Whether granule `number` is close to the wall clock, so that the stream is not catching up."""
        granule = self._settings.granule
        return abs(time.time() - self._settings.end_of(number)) < granule + self._settings.grace + MINUTE
