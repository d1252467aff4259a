"""Takes up a changed configuration file in a running engine, or refuses it whole."""

from __future__ import annotations

import logging
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path

from gridcast_actors.telemetry.status import EngineStatus
from gridcast_connectors.bus import Bus
from gridcast_connectors.opening import open_bus
from gridcast_connectors.stores.partition_map import PartitionMap
from gridcast_schemas.config import Config
from gridcast_schemas.config_changes import concerns_shards, reloaded
from gridcast_schemas.config_file import load_config
from gridcast_schemas.errors import one_line
from gridcast_services.engine.checks import check_files
from gridcast_services.engine.stream_checks import check_patterns

_log = logging.getLogger("gridcast")


class Reloader:
    """Holds the configuration in force, and the bus that the newest reload has opened."""

    def __init__(self, config: Config, bus: Bus, streams: PartitionMap, status: EngineStatus) -> None:
        self.config, self.bus, self._streams, self._status = config, bus, streams, status
        self._opened, self._unconfirmed = ExitStack(), 0

    def reload(self, path: Path, configure_shards: Callable[[Config, Bus], None]) -> None:
        """Reads the file again, and logs whether it is accepted."""
        try:
            config, left = reloaded(self.config, load_config(path))
            check_files(config)
            if concerns_shards(self.config, config):
                check_patterns(config, self._streams)
                self._open_bus(config, configure_shards)
        except Exception as error:  # a plug-in's import can raise anything
            self._status.count("reloads", "refused")
            text = "the configuration is refused, and the old one stays: %s"
            _log.error(text, one_line(error), extra={"fields": {"event": "reload_refused"}})
            return
        self.config = config
        self._unconfirmed += 1
        _log.info("the configuration is accepted", extra={"fields": {"event": "reload_accepted"}})
        if left:
            text = "these changes need a restart, and are not in force: %s"
            _log.warning(text, ", ".join(left), extra={"fields": {"event": "restart_needed"}})

    def confirm(self) -> None:
        """Logs each accepted reload as done. Call this once all shards have the configuration in force."""
        for _ in range(self._unconfirmed):
            self._status.count("reloads", "applied")
            _log.info("the configuration is reloaded", extra={"fields": {"event": "reloaded"}})
        self._unconfirmed = 0

    def _open_bus(self, config: Config, configure_shards: Callable[[Config, Bus], None]) -> None:
        with ExitStack() as stack:
            bus = stack.enter_context(closing(open_bus(config)))
            bus.prepare()
            configure_shards(config, bus)
            self._opened.close()
            self.bus, self._opened = bus, stack.pop_all()

    def close(self) -> None:
        """Closes the bus that it has opened."""
        self._opened.close()
