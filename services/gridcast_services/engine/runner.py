"""Brings up all that a configuration asks for, runs the engine, and takes it down in reverse."""

from __future__ import annotations

import fcntl
import logging
import socket
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from pathlib import Path

from gridcast_actors import cluster
from gridcast_actors.scratch import full_disk
from gridcast_actors.supervision.local_runtime import LocalRuntime
from gridcast_actors.supervision.runtime import Runtime
from gridcast_actors.supervision.server_monitor import ServerMonitor
from gridcast_actors.supervision.supervisor import Supervisor
from gridcast_actors.telemetry.status import EngineStatus
from gridcast_connectors.bus import Bus
from gridcast_connectors.opening import open_bus
from gridcast_connectors.redis.access import RedisAccess
from gridcast_connectors.stores.latest import LatestStore
from gridcast_connectors.stores.lease import Lease
from gridcast_connectors.stores.mqtt_session import SessionFilters
from gridcast_connectors.stores.partition_map import PartitionMap
from gridcast_schemas.config import LOCAL, Config
from gridcast_schemas.errors import GridcastError, Unreachable
from gridcast_services.archive.service import answering, archiving
from gridcast_services.engine.checks import check_files
from gridcast_services.engine.port import Port
from gridcast_services.engine.reloading import Reloader
from gridcast_services.engine.standby import check_standby, stand_by
from gridcast_services.engine.stopping import Stopper
from gridcast_services.engine.stream_checks import check_patterns, idle_inputs
from gridcast_services.local.kafka_server import local_kafka
from gridcast_services.local.redis_server import local_redis
from gridcast_services.local.rewriting import gaps_rewritten
from gridcast_services.mqtt.feeds import FeedLink
from gridcast_services.mqtt.forecasts import ForecastLink
from gridcast_services.weather.poller import WeatherPoller
from gridcast_services.web.server import serving

Companion = Callable[[EngineStatus], AbstractContextManager[object]]
"""Makes a context that is open while the engine runs, once its servers are up. The demo feeds its ticks in one."""

_LOOK_SECONDS = 0.2

_log = logging.getLogger("gridcast")


def run_engine(
    config: Config,
    stopper: Stopper,
    companion: Companion | None = None,
    path: Path | None = None,
    standby: bool = False,
) -> None:
    """Starts any embedded servers, the HTTP server and any Ray, and supervises the shards until told to stop.

    All that was started is stopped again on the way out, also after an error. `path` is the file that a reload reads.
    A `standby` first waits for the lease.
    """
    if standby:
        check_standby(config)
    check_files(config)
    for text in idle_inputs(config):
        _log.warning("%s", text)
    with ExitStack() as stack:
        engine = _Engine(config, stopper, path, stack, standby)
        if not standby:
            engine.lease.acquire()
            engine.take_charge()
        engine.serve(stack)
        stopper.listen(gentle=True)
        runtime = _runtime(config, stack)
        stopper.listen(gentle=True)
        # Before Ray's slow shutdown, so that a standby has the lease and the port at once.
        stack.callback(engine.port.close)
        stack.callback(engine.charge.close)
        engine.supervise(stack, runtime, companion, standby)
    _log.info("stopped", extra={"fields": {"event": "stopped"}})


def _runtime(config: Config, stack: ExitStack) -> Runtime:
    if config.engine.runtime == LOCAL:
        return LocalRuntime()
    stack.enter_context(cluster.connected(config.ray))
    from gridcast_actors.supervision.ray_runtime import RayRuntime  # it imports Ray, which had to be set up first

    return RayRuntime()


class _Engine:
    """The parts of a running engine. `charge` holds those that only the holder of the lease may run."""

    def __init__(self, config: Config, stopper: Stopper, path: Path | None, stack: ExitStack, standby: bool) -> None:
        self._stopper, self._path, self._status = stopper, path, EngineStatus()
        self.port = stack.enter_context(closing(Port(config.http, patient=standby)))
        self._embedded = start_embedded(config, stack)
        self._redis = stack.enter_context(closing(RedisAccess.of(config)))
        self._bus = stack.enter_context(closing(open_bus(config)))
        self._bus.prepare()
        check_patterns(config, streams := PartitionMap(self._redis))
        self._reloader = stack.enter_context(closing(Reloader(config, self._bus, streams, self._status)))
        self.lease, self.charge = Lease(self._redis), stack.enter_context(ExitStack())

    def _config(self) -> Config:
        return self._reloader.config

    def take_charge(self) -> None:
        """Call it with the lease."""
        self.charge.callback(_release, self.lease)
        monitor = ServerMonitor(self._reloader.bus, self.lease, ticks_in_redis=self._config().kafka is None)
        self._monitor = self.charge.enter_context(closing(monitor))
        for link in (
            FeedLink(self._config, self._status, self._bus, SessionFilters(self._redis)),
            ForecastLink(self._config, self._status, LatestStore(self._redis)),
            WeatherPoller(self._config, self._bus),
        ):
            link.start()
            self.charge.callback(link.close)

    def serve(self, stack: ExitStack) -> None:
        """Starts the archive and the HTTP server, which a standby runs too."""
        self._archive = stack.enter_context(archiving(self._config(), self._redis))
        stack.callback(self.port.close)
        self.port.serve(self._serving)

    @contextmanager
    def _serving(self, listener: socket.socket) -> Iterator[str]:
        redis, bus = self._redis, self._bus
        with serving(listener, self._config, self._status, LatestStore(redis), self._archive, bus) as address:
            _log.info("dashboard at %s; bus: %s; latest forecasts: %s", address, bus.description, redis.description)
            yield address

    def supervise(self, stack: ExitStack, runtime: Runtime, companion: Companion | None, standby: bool) -> None:
        """Runs the shards until told to stop; as a standby, from when it has the lease."""

        def tend() -> bool:
            self._tend(lambda config, bus: None)
            self._reloader.confirm()
            return runtime.prepare(self._config())

        if standby:
            if not stand_by(self.lease, self._status, tend, self._stopping, self.port.held):
                return
            self.take_charge()
        self.charge.enter_context(answering(self._archive, self._redis))
        supervisor = Supervisor(self._config(), self._bus, self.lease, self._monitor, self._status, runtime)

        def configure(config: Config, bus: Bus) -> None:
            self._monitor.follow(bus)
            supervisor.configure(config)

        def should_stop(seconds: float) -> bool:
            self._tend(configure)
            if supervisor.configured:
                self._reloader.confirm()
            return self._stopping(seconds)

        if companion:
            stack.enter_context(companion(self._status))
        supervisor.run(should_stop)

    def _tend(self, configure: Callable[[Config, Bus], None]) -> None:
        self.port.tend()
        for name, process in self._embedded.items():
            if process.poll() is not None:
                folder = self._config().engine.data_dir
                raise GridcastError(
                    f"the embedded {name} has ended; {full_disk(Path(folder)) or f'its log is under {folder}'}"
                )
        if self._path and self._stopper.reload_requested():
            self._reloader.reload(self._path, configure)

    def _stopping(self, seconds: float) -> bool:
        """Waits so long for a signal to stop. A lock would not do, since the handler runs in this thread."""
        deadline = time.monotonic() + seconds
        while not self._stopper.requested.is_set() and (left := deadline - time.monotonic()) > 0:
            time.sleep(min(left, _LOOK_SECONDS))
        if stopping := self._stopper.requested.is_set():
            _log.info("stopping on %s", self._stopper.cause, extra={"fields": {"event": "stopping"}})
        return stopping


def start_embedded(config: Config, stack: ExitStack) -> dict[str, subprocess.Popen[bytes]]:
    """Starts the embedded servers that a configuration asks for, until `stack` closes. Returns them by name."""
    folder, started = Path(config.engine.data_dir), {}
    kafka = config.kafka if config.kafka and config.kafka.brokers == LOCAL else None
    if config.redis.url == LOCAL or kafka:
        stack.enter_context(_locked(folder))
    if config.redis.url == LOCAL:
        started["Redis"] = stack.enter_context(local_redis(folder / "redis", config.redis.port))
        stack.enter_context(gaps_rewritten(folder / "redis", config.redis.port))
    if kafka:
        started["Kafka"] = stack.enter_context(local_kafka(folder / "kafka", kafka.port))
    return started


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = (folder / "lock").open("w")
    except OSError as error:
        raise GridcastError(f"cannot use data_dir {folder}: {error.strerror}") from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise GridcastError(f"another engine is running with data_dir {folder}") from None
        yield


def _release(lease: Lease) -> None:
    with suppress(Unreachable):
        lease.release()
