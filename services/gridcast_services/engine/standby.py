"""An engine that waits, with its workers started, until the one that holds the lease is gone."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable

from gridcast_actors.telemetry.status import EngineStatus
from gridcast_connectors.stores.lease import LEASE_SECONDS, Lease
from gridcast_schemas.config import LOCAL, Config
from gridcast_schemas.errors import GridcastError, Unreachable, one_line

_LOOK_SECONDS, _TEND_SECONDS = 0.05, 0.5
_FIRST_TURN_SECONDS = 30
"""How long a standby without its port leaves a free lease to the engine that has the port."""

_log = logging.getLogger("gridcast")


def check_standby(config: Config) -> None:
    """Raises `GridcastError` if the configuration's servers would end with the first engine."""
    if config.redis.url == LOCAL or (config.kafka and config.kafka.brokers == LOCAL):
        raise GridcastError(
            "--standby needs servers that outlive an engine; give [redis] url, and any [kafka] brokers, of your own"
        )


def stand_by(
    lease: Lease, status: EngineStatus, tend: Callable[[], bool], stopping: Callable[[float], bool], has_port: bool
) -> bool:
    """Returns True with the lease, or False if told to stop.

    `tend` does the standby's chores, and says whether its workers are ready. `stopping` waits so many seconds.
    """
    tended, ready, told, away = 0.0, False, False, False
    claim_from = 0.0 if has_port else time.monotonic() + _FIRST_TURN_SECONDS
    while not stopping(_LOOK_SECONDS):
        if time.monotonic() - tended > _TEND_SECONDS:
            ready, tended = tend(), time.monotonic()
        try:
            if lease.held():
                claim_from = 0.0
            elif time.monotonic() >= claim_from and lease.renew():
                _log.info("the lease is free, so this engine takes over", extra={"fields": {"event": "taking_over"}})
                status.problem, status.standing_by = "taking over", False
                return True
        except Unreachable as error:
            if not away:
                _log.warning("%s; waiting for it", one_line(error))
            # The first engine could not renew its lease either, and gets the time to.
            away, claim_from, status.problem = True, time.monotonic() + LEASE_SECONDS / 2, one_line(error)
            status.standing_by = False
            continue
        away, status.problem = False, "standing by" if ready else "starting"
        status.standing_by = ready
        if ready and not told:
            told = True
            _log.info("standing by, with its workers started", extra={"fields": {"event": "standing_by"}})
    return False
