"""Brings up all that a configuration asks for, runs the engine, and takes it down in reverse."""

from __future__ import annotations

import fcntl
import logging
import subprocess
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from pathlib import Path

from gridcast_actors import cluster
from gridcast_actors.scratch import full_disk
from gridcast_actors.supervision.server_monitor import ServerMonitor
from gridcast_actors.telemetry.status import EngineStatus
from gridcast_connectors.opening import open_bus
from gridcast_connectors.redis.access import RedisAccess
from gridcast_connectors.stores.latest import LatestStore
from gridcast_connectors.stores.lease import Lease
from gridcast_schemas.config import LOCAL, Config
from gridcast_schemas.errors import GridcastError, Unreachable
from gridcast_services.archive.service import archiving
from gridcast_services.engine.checks import check_files, idle_inputs
from gridcast_services.engine.reloading import Reloader
from gridcast_services.engine.stopping import Stopper
from gridcast_services.local.kafka_server import local_kafka
from gridcast_services.local.process import listen
from gridcast_services.local.redis_server import local_redis
from gridcast_services.local.rewriting import gaps_rewritten
from gridcast_services.mqtt.feeds import FeedLink
from gridcast_services.mqtt.forecasts import ForecastLink
from gridcast_services.weather.poller import WeatherPoller
from gridcast_services.web.server import serving

Companion = Callable[[EngineStatus], AbstractContextManager[object]]
"""Makes a context that is open while the engine runs, once its servers are up. The demo feeds its ticks in one."""

_log = logging.getLogger("gridcast")


def run_engine(config: Config, stopper: Stopper, companion: Companion | None = None, path: Path | None = None) -> None:
    """Starts any embedded servers, the HTTP server and Ray, and supervises the shards until told to stop.

    All that was started is stopped again on the way out, also after an error. `path` is the file that a reload reads.
    """
    check_files(config)
    for text in idle_inputs(config):
        _log.warning("%s", text)
    status = EngineStatus()
    with ExitStack() as stack:
        listener = stack.enter_context(listen(config.http.host, config.http.port, "HTTP"))
        embedded = start_embedded(config, stack)
        redis = stack.enter_context(closing(RedisAccess.of(config)))
        bus = stack.enter_context(closing(open_bus(config)))
        lease = stack.enter_context(_held(Lease(redis)))
        bus.prepare()
        monitor = stack.enter_context(closing(ServerMonitor(bus, lease, ticks_in_redis=config.kafka is None)))
        reloader = stack.enter_context(closing(Reloader(config, monitor, status)))
        archive = stack.enter_context(archiving(config, redis))
        in_force, latest = lambda: reloader.config, LatestStore(redis)
        for link in (
            FeedLink(in_force, status, bus),
            ForecastLink(in_force, status, latest),
            WeatherPoller(in_force, bus),
        ):
            link.start()
            stack.callback(link.close)
        address = stack.enter_context(serving(listener, in_force, status, latest, archive, bus))
        _log.info("dashboard at %s; bus: %s; latest forecasts: %s", address, bus.description, redis.description)
        stopper.listen(gentle=True)
        stack.enter_context(cluster.connected(config.ray))
        stopper.listen(gentle=True)
        from gridcast_actors.supervision.supervisor import Supervisor  # imports Ray, which had to be set up first

        supervisor = Supervisor(config, bus, lease, monitor, status)

        def should_stop() -> bool:
            for name, process in embedded.items():
                if process.poll() is not None:
                    why = full_disk(Path(config.engine.data_dir)) or f"its log is under {config.engine.data_dir}"
                    raise GridcastError(f"the embedded {name} has ended; {why}")
            if path and stopper.reload_requested():
                reloader.reload(path, supervisor.configure)
            if supervisor.configured:
                reloader.confirm()
            if stopper.requested.is_set():
                _log.info("stopping on %s", stopper.cause, extra={"fields": {"event": "stopping"}})
            return stopper.requested.is_set()

        if companion:
            stack.enter_context(companion(status))
        supervisor.run(should_stop)
    _log.info("stopped", extra={"fields": {"event": "stopped"}})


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


@contextmanager
def _held(lease: Lease) -> Iterator[Lease]:
    lease.acquire()
    try:
        yield lease
    finally:
        with suppress(Unreachable):
            lease.release()
