"""Starts or joins Ray. The one place that keeps a local Ray on loopback.

Left to itself, Ray asks a public DNS server for its address, probes the cloud metadata address, and
posts a usage report even with statistics off.
"""

from __future__ import annotations

import logging
import os
import secrets
import site
import socket
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from gridcast_actors.ray_logs import prune_node_logs
from gridcast_actors.scratch import disk_errors, full_disk, scratch_folder
from gridcast_schemas.config import LOCAL, RaySettings, is_loopback
from gridcast_schemas.errors import GridcastError, Unreachable, one_line

_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled://",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
    "RAY_COLOR_PREFIX": "0",
}
_NODE_DEFAULTS = {
    "RAY_ROTATION_MAX_BYTES": str(4 << 20),
    "RAY_ROTATION_BACKUP_COUNT": "1",
    # A refit takes more workers than there are cores. Ray would end those after a second, and start others later.
    "RAY_idle_worker_killing_time_threshold_ms": str(3_600_000),
}
_SINGLE_MACHINE = "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"
_OBJECT_STORE_BYTES = 512 << 20
_MAX_TEMP_PATH = 20
"""Ray puts sockets deep in its folder, and a socket's path is limited to about 100 bytes."""


def prepare_environment(loopback: bool = True) -> None:
    """Sets the environment variables that turn off Ray's usage reports and, if asked, keep Ray on loopback.

    Call this before importing Ray, which reads them on import.
    """
    if loopback and "ray" in sys.modules and os.environ.get(_SINGLE_MACHINE) != "0":
        raise GridcastError("Ray was imported before gridcast could keep it on loopback")
    os.environ.update(_QUIET | ({_SINGLE_MACHINE: "0"} if loopback else {}))


@contextmanager
def private_home() -> Iterator[Path]:
    """A scratch folder for Ray, and a HOME for the processes that are started inside this context.

    With an empty bootstrap file there, Ray does not look for a cloud provider.
    """
    short = len(tempfile.gettempdir()) <= _MAX_TEMP_PATH
    with scratch_folder("ray", None if short else "/tmp") as folder:
        with disk_errors(folder.parent):
            (folder / "ray_bootstrap_config.yaml").write_text("{}")
        changes = {variable: os.environ.get(variable, value) for variable, value in _NODE_DEFAULTS.items()}
        changes |= {"HOME": str(folder), "RAY_TMPDIR": str(folder), "PYTHONUSERBASE": site.getuserbase()}
        changes["XDG_CACHE_HOME"] = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
        changes["RAY_AUTH_TOKEN"] = os.environ.get("RAY_AUTH_TOKEN") or secrets.token_hex(32)
        changes["RAY_worker_niceness"] = "0"  # at Ray's default of 15, any busy process starves the shards
        before = {variable: os.environ.get(variable) for variable in changes}
        os.environ.update(changes)
        try:
            yield folder
        finally:
            for variable, value in before.items():
                os.environ.pop(variable) if value is None else os.environ.update({variable: value})


@contextmanager
def connected(settings: RaySettings) -> Iterator[None]:
    """Starts a local Ray or joins a cluster for the length of the context, and then ends the processes it started."""
    host = settings.address.rpartition(":")[0]
    prepare_environment(loopback=settings.address == LOCAL or is_loopback(host))
    import ray

    options: dict[str, Any] = {"logging_level": logging.CRITICAL, "log_to_driver": False}
    with ExitStack() as stack:
        if settings.address == LOCAL:
            home = stack.enter_context(private_home())
            if problem := full_disk(home.parent):  # Ray would wait for minutes, and then blame the network
                raise GridcastError(f"cannot start Ray: {problem}")
            options |= {
                "include_dashboard": False,
                "num_cpus": settings.cpus,
                "object_store_memory": _OBJECT_STORE_BYTES,
            }
        else:
            check_reachable(settings.address)
        stack.callback(_shut_down, set(psutil.Process().children(recursive=True)))
        try:
            ray.init(address=settings.address, **options)
        except SystemExit:  # Ray's own answer to SIGTERM
            raise KeyboardInterrupt from None
        except (OSError, RuntimeError, ValueError) as error:
            raise GridcastError(f"cannot start on Ray at {settings.address}: {one_line(error)}") from None
        prune_node_logs()
        yield


def check_reachable(address: str) -> None:
    """Raises `Unreachable` unless `HOST:PORT` takes a connection within 5 s. Ray itself would retry for minutes."""
    host, _, port = address.rpartition(":")
    try:
        socket.create_connection((host.strip("[]"), int(port)), timeout=5).close()
    except (OSError, OverflowError) as error:
        raise Unreachable(f"cannot reach Ray at {host}:{port}: {getattr(error, 'strerror', None) or error}") from None


def _shut_down(others: set[psutil.Process]) -> None:
    """Shuts Ray down, and kills this process's children except `others`.

    Ray's workers would outlive its shutdown by some seconds, or for ever if they are stuck.
    """
    import ray

    started = set(psutil.Process().children(recursive=True)) - others
    ray.shutdown()
    for process in started:
        with suppress(psutil.Error):
            process.kill()
    psutil.wait_procs(started, timeout=2)
