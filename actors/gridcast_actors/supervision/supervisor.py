"""Assigns partitions to shard actors, and replaces any that dies, freezes or stalls."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import ray

from gridcast_actors.shard.actor import Ending
from gridcast_actors.supervision.assignment import assign
from gridcast_actors.supervision.placement import Cores, emptiest, misplaced, without
from gridcast_actors.supervision.server_monitor import ServerMonitor
from gridcast_actors.supervision.workers import Spares, Worker, live_cores, worker_on
from gridcast_actors.telemetry.report import Report
from gridcast_actors.telemetry.status import EngineStatus
from gridcast_connectors.bus import Bus, Partition, ShardSlot
from gridcast_connectors.stores.lease import Lease
from gridcast_schemas.config import Config
from gridcast_schemas.errors import GridcastError, Unreachable, one_line

_log = logging.getLogger("gridcast")

_TURN_SECONDS, _DETAIL_SECONDS = 0.2, 3
_START_SECONDS, _FROZEN_SECONDS, _STALLED_SECONDS, _STOP_SECONDS = 120, 15, 120, 15
_MAX_BACKOFF_SECONDS, _BALANCE_SECONDS = 10, 5
_SHUNNED_SECONDS = 120
"""Ray is slow to call a node dead that is cut off, and a successor that went there would wait until it does."""
_UNCOMMITTED_SECONDS = 60
"""A partition whose records have waited this long for any commit makes the engine not ready."""
_OUTDATED_STARTS = 3
"""How often a shard is started with a replaced configuration, which may be the very cause of its failures."""


class _Running:
    """A shard's actor as the supervisor tracks it: its pending calls, and the deadline for its next answer."""

    def __init__(self, config: Config, slot: ShardSlot, partitions: list[Partition], worker: Worker) -> None:
        self.config, self.partitions, self.recovered = config, partitions, False
        self.node, self.actor = worker
        self.outdated_starts, self.settling = 0, False
        self.stopping: str | None = None
        """Why the shard was told to stop, or None if it was not."""
        self.has_committed = False
        self.ended = self.actor.run.remote(config, slot, partitions)
        self.asked = self.actor.report.remote()
        self.started = time.monotonic()
        self.answer_by = self.started + _START_SECONDS

    def stop(self, reason: str) -> None:
        """Tells the shard to stop, unless it has been told already."""
        if not self.stopping:
            self.stopping = reason
            self.actor.stop.remote()

    def settle(self) -> None:
        """Tells the shard to stop once it has nothing left to replay, unless it has been told already."""
        if not self.settling:
            self.settling = True
            self.actor.settle.remote()


class Supervisor:
    """Keeps one actor running for each shard that has partitions, and adds their reports to the engine's status."""

    def __init__(
        self, config: Config, bus: Bus, lease: Lease, monitor: ServerMonitor, status: EngineStatus, spares: Spares
    ) -> None:
        self._bus, self._lease, self._monitor, self._status, self._spares = bus, lease, monitor, status, spares
        self._running: dict[int, _Running] = {}
        self._backoff: dict[int, tuple[float, float]] = {}
        """By shard: its last wait, and when it may start again."""
        self._balanced = time.monotonic()
        self._shunned: dict[str | None, float] = {}
        """Until when each node is avoided whose shard has stopped answering."""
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
        try:
            return ray.get(self._running[shard].actor.detail.remote(stream), timeout=_DETAIL_SECONDS)
        except (KeyError, ray.exceptions.RayError):
            return None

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
            self._check_own_node()
        elif time.monotonic() - self._balanced > _BALANCE_SECONDS:
            self._balance()

    def _start(self, shard: int, partitions: list[Partition]) -> None:
        config, last, starts = self._config, self._unsaved.get(shard), 0
        if last and last.config is not config and last.outdated_starts < _OUTDATED_STARTS:
            config, partitions, starts = last.config, last.partitions, last.outdated_starts + 1
        slot = self._lease.slot(shard)
        worker = self._spares.take() or worker_on(emptiest(self._cores(), self._placed()))
        self._running[shard] = _Running(config, slot, partitions, worker)
        self._running[shard].outdated_starts = starts
        self._unsaved.pop(shard, None)

    def _stall(self) -> str | None:
        stalled = (partition for partition, seconds in self._status.stalls().items() if seconds > _UNCOMMITTED_SECONDS)
        return next((f"nothing of {each} was committed for over {_UNCOMMITTED_SECONDS} s" for each in stalled), None)

    def _cores(self) -> Cores:
        self._shunned = {node: until for node, until in self._shunned.items() if until > time.monotonic()}
        return without(live_cores(), self._shunned)

    def _placed(self) -> dict[int, str]:
        return {shard: running.node for shard, running in self._running.items() if running.node}

    def _balance(self) -> None:
        """Moves one shard at a time, since its streams pause while it saves and loads them."""
        self._balanced, shard = time.monotonic(), misplaced(self._cores(), self._placed())
        if shard is not None and not any(running.stopping for running in self._running.values()):
            self._running[shard].stop("it moves to a node with more room")

    def _check_own_node(self) -> None:
        """Raises if the supervisor's Ray node has died. No actor could start then, and Ray would wait for ever."""
        own = ray.get_runtime_context().get_node_id()
        if not any(node["Alive"] for node in ray.nodes() if node["NodeID"] == own):
            self._running.clear()
            raise GridcastError("the Ray node that the engine runs on has died; start the engine again")

    def _check(self, shard: int, running: _Running) -> None:
        try:
            if _done(running.ended):
                ending: Ending = ray.get(running.ended)
                self._absorb(shard, ray.get(running.asked, timeout=_FROZEN_SECONDS))
                self._absorb(shard, ray.get(running.actor.report.remote(), timeout=_FROZEN_SECONDS))
                if ending.final:
                    del self._running[shard]
                    raise GridcastError(ending.reason)
                if ending.saved and running.settling:
                    ray.kill(self._running.pop(shard).actor)
                    self._status.ended(shard, failed=False)
                else:
                    self._replace(shard, running.stopping or ending.reason)
            elif _done(running.asked):
                report = self._absorb(shard, ray.get(running.asked))
                running.asked, running.recovered = running.actor.report.remote(), report.recovered
                running.answer_by = time.monotonic() + _FROZEN_SECONDS
                running.has_committed |= any(metric == "ticks" for metric, _ in report.counts)
                if report.silent_for > _STALLED_SECONDS:
                    self._replace(shard, f"it has made no progress for {_STALLED_SECONDS} s")
            elif time.monotonic() > running.answer_by:
                self._shunned[running.node] = time.monotonic() + _SHUNNED_SECONDS
                self._replace(shard, "it does not answer")
        except ray.exceptions.RayActorError:
            self._replace(shard, "its process died")
        except ray.exceptions.RayError as error:
            self._replace(shard, one_line(error)[:300])

    def _absorb(self, shard: int, report: Report) -> Report:
        for notice in report.progress:
            _log.info("%s", notice, extra={"fields": {"shard": shard, **notice.fields}})
        for notice in (*report.notices, *self._status.absorb(shard, report)):
            _log.warning("%s", notice, extra={"fields": {"shard": shard, **notice.fields}})
        return report

    def _replace(self, shard: int, reason: str) -> None:
        """Kills a shard's actor and schedules its successor.

        The successor starts at once if the shard had committed work or run well, and otherwise after a doubling wait.
        """
        running = self._unsaved[shard] = self._running.pop(shard)
        ray.kill(running.actor)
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
        for running in self._running.values():
            running.actor.stop.remote()
        if ended := [running.ended for running in self._running.values()]:
            ray.wait(ended, num_returns=len(ended), timeout=_STOP_SECONDS)
        stopped, self._running = self._running, {}  # so that no page asks Ray while it shuts down
        for running in stopped.values():
            ray.kill(running.actor)


def _done(reference: Any) -> bool:
    return bool(ray.wait([reference], timeout=0)[0])
