"""Assigns partitions to shards, and replaces any that dies, freezes or stalls."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from gridcast_actors.shard.host import Ending
from gridcast_actors.supervision.assignment import assign
from gridcast_actors.supervision.runtime import Handle, Placed, Runtime, ShardLost
from gridcast_actors.supervision.server_monitor import ServerMonitor
from gridcast_actors.telemetry.report import Report
from gridcast_actors.telemetry.status import EngineStatus
from gridcast_connectors.bus import Bus, Partition
from gridcast_connectors.stores.lease import Lease
from gridcast_schemas.config import Config
from gridcast_schemas.errors import GridcastError, Unreachable

_log = logging.getLogger("gridcast")

_TURN_SECONDS = 0.2
_START_SECONDS, _FROZEN_SECONDS, _STALLED_SECONDS, _STOP_SECONDS = 120, 15, 120, 15
_MAX_BACKOFF_SECONDS, _BALANCE_SECONDS = 10, 5
_UNCOMMITTED_SECONDS = 60
"""A partition whose records have waited this long for any commit makes the engine not ready."""
_OUTDATED_STARTS = 3
"""How often a shard is started with a replaced configuration, which may be the very cause of its failures."""


class _Running:
    """A shard as the supervisor tracks it: what it has been told, and the deadline for its next answer."""

    def __init__(self, config: Config, partitions: list[Partition], handle: Handle) -> None:
        self.config, self.partitions, self.recovered = config, partitions, False
        self.handle = handle
        self.outdated_starts, self.settling = 0, False
        self.stopping: str | None = None
        """Why the shard was told to stop, or None if it was not."""
        self.has_committed = False
        self.started = time.monotonic()
        self.answer_by = self.started + _START_SECONDS

    def stop(self, reason: str) -> None:
        """Tells the shard to stop, unless it has been told already."""
        if not self.stopping:
            self.stopping = reason
            self.handle.stop()

    def settle(self) -> None:
        """Tells the shard to stop once it has nothing left to replay, unless it has been told already."""
        if not self.settling:
            self.settling = True
            self.handle.settle()


class Supervisor:
    """Keeps each shard running that has partitions, and adds their reports to the engine's status."""

    def __init__(
        self, config: Config, bus: Bus, lease: Lease, monitor: ServerMonitor, status: EngineStatus, runtime: Runtime
    ) -> None:
        self._bus, self._lease, self._monitor, self._status, self._runtime = bus, lease, monitor, status, runtime
        self._running: dict[int, _Running] = {}
        self._backoff: dict[int, tuple[float, float]] = {}
        """By shard: its last wait, and when it may start again."""
        self._balanced = time.monotonic()
        self._unsaved: dict[int, _Running] = {}
        """The shards that have ended with commits that no snapshot holds, and have no successor yet."""
        status.ask_shard = self._detail
        self.configure(config)

    def configure(self, config: Config) -> None:
        """Has each shard save its snapshots, and a successor go on from them with this configuration.

        A shard that fails before it has saved them recovers with the old one, so that its replay gives the same state.
        """
        self._config = config
        self._status.configure(config)

    @property
    def configured(self) -> bool:
        """Whether no shard can read a further tick under a replaced configuration."""
        return all(each.config is self._config for each in (*self._running.values(), *self._unsaved.values()))

    def _detail(self, shard: int, stream: str) -> dict[str, Any] | None:
        """Asks a shard for the dashboard's data of one stream. The HTTP server's threads call this."""
        running = self._running.get(shard)
        return running.handle.detail(stream) if running else None

    def run(self, should_stop: Callable[[float], bool]) -> None:
        """Fences the shards of earlier runs, supervises until `should_stop` says so, and then stops the shards.

        `should_stop` may take so many seconds. Raises `GridcastError` if another engine takes the lease, or on a
        failure that no new shard could mend.
        """
        # With another number of shards, a partition's last holder had another slot.
        earlier = self._lease.slots_ever_held()
        for shard in earlier:
            self._lease.slot(shard)
        self._bus.fence(earlier)
        try:
            self._turn()
            while not should_stop(_TURN_SECONDS):
                self._turn()
        finally:
            self._stop()

    def _turn(self) -> None:
        if self._monitor.displaced:
            raise self._lease.taken()
        assigned = assign(self._monitor.partitions, self._config.engine.shards)
        for shard, running in list(self._running.items()):
            if running.config is not self._config:
                running.settle()
            elif running.partitions != assigned.get(shard):
                running.stop("its partitions have changed")
            self._check(shard, running)
        self._unsaved = {shard: last for shard, last in self._unsaved.items() if shard in assigned}
        for shard, partitions in assigned.items():
            if shard not in self._running and time.monotonic() >= self._backoff.get(shard, (0, 0))[1]:
                with suppress(Unreachable):  # the server monitor reports it
                    self._start(shard, partitions)
        waiting = [shard for shard in assigned if shard not in self._running or not self._running[shard].recovered]
        self._status.keep_partitions(set(self._monitor.partitions))
        self._status.keep_shards(assigned)
        self._status.complete |= not waiting
        self._status.problem = (
            self._monitor.problem
            or self._stall()
            or (f"shard {waiting[0]} is recovering" if waiting else self._status.links.get("feeds"))
        )
        if waiting:
            self._check_runtime()
        elif time.monotonic() - self._balanced > _BALANCE_SECONDS:
            self._balance()

    def _start(self, shard: int, partitions: list[Partition]) -> None:
        config, last, starts = self._config, self._unsaved.get(shard), 0
        if last and last.config is not config and last.outdated_starts < _OUTDATED_STARTS:
            config, partitions, starts = last.config, last.partitions, last.outdated_starts + 1
        handle = self._runtime.start(config, self._lease.slot(shard), partitions, self._placed())
        self._running[shard] = _Running(config, partitions, handle)
        self._running[shard].outdated_starts = starts
        self._unsaved.pop(shard, None)

    def _stall(self) -> str | None:
        stalled = (partition for partition, seconds in self._status.stalls().items() if seconds > _UNCOMMITTED_SECONDS)
        return next((f"nothing of {each} was committed for over {_UNCOMMITTED_SECONDS} s" for each in stalled), None)

    def _placed(self) -> Placed:
        return {shard: node for shard, running in self._running.items() if (node := running.handle.node)}

    def _balance(self) -> None:
        """Moves one shard at a time, since its streams pause while it saves and loads them."""
        self._balanced, shard = time.monotonic(), self._runtime.misplaced(self._placed())
        if shard is not None and not any(running.stopping for running in self._running.values()):
            self._running[shard].stop("it moves to a node with more room")

    def _check_runtime(self) -> None:
        if problem := self._runtime.problem():
            self._running.clear()
            raise GridcastError(problem)

    def _check(self, shard: int, running: _Running) -> None:
        try:
            if ending := running.handle.ending():
                self._take_ending(shard, running, ending)
            elif report := running.handle.report():
                self._take_report(shard, running, report)
            elif time.monotonic() > running.answer_by:
                self._runtime.shun(running.handle.node)
                self._replace(shard, "it does not answer")
        except ShardLost as loss:
            self._replace(shard, str(loss))

    def _take_ending(self, shard: int, running: _Running, ending: Ending) -> None:
        for report in running.handle.last_reports(_FROZEN_SECONDS):
            self._absorb(shard, report)
        if ending.final:
            del self._running[shard]
            raise GridcastError(ending.reason)
        if ending.saved and running.settling:
            self._running.pop(shard).handle.kill()
            self._status.ended(shard, failed=False)
        else:
            self._replace(shard, running.stopping or ending.reason)

    def _take_report(self, shard: int, running: _Running, report: Report) -> None:
        self._absorb(shard, report)
        running.recovered, running.answer_by = report.recovered, time.monotonic() + _FROZEN_SECONDS
        running.has_committed |= any(metric == "ticks" for metric, _ in report.counts)
        if report.silent_for > _STALLED_SECONDS:
            self._replace(shard, f"it has made no progress for {_STALLED_SECONDS} s")

    def _absorb(self, shard: int, report: Report) -> None:
        for notice in report.progress:
            _log.info("%s", notice, extra={"fields": {"shard": shard, **notice.fields}})
        for notice in (*report.notices, *self._status.absorb(shard, report)):
            _log.warning("%s", notice, extra={"fields": {"shard": shard, **notice.fields}})

    def _replace(self, shard: int, reason: str) -> None:
        """Kills a shard and schedules its successor.

        The successor starts at once if the shard had committed work or run well, and otherwise after a doubling wait.
        """
        running = self._unsaved[shard] = self._running.pop(shard)
        running.handle.kill()
        last = self._backoff.get(shard, (0, 0))[0]
        healthy = running.recovered and (last == 0 or time.monotonic() - running.started > _MAX_BACKOFF_SECONDS)
        wait = 0.01 if healthy or running.has_committed else min(max(2 * last, 0.5), _MAX_BACKOFF_SECONDS)
        self._backoff[shard] = wait, time.monotonic() + wait
        self._status.ended(shard, failed=True)
        _log.warning(
            "shard %d is replaced: %s", shard, reason, extra={"fields": {"event": "shard_replaced", "shard": shard}}
        )

    def _stop(self) -> None:
        self._status.problem = "stopping"
        deadline = time.monotonic() + _STOP_SECONDS
        for running in self._running.values():
            running.handle.stop()
        for running in self._running.values():
            running.handle.await_end(max(deadline - time.monotonic(), 0))
        stopped, self._running = self._running, {}  # so that no page asks Ray while it shuts down
        for running in stopped.values():
            running.handle.kill()
