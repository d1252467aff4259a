"""Loads ahead what a shard would load while its first forecasts wait."""

from __future__ import annotations

from contextlib import suppress
from importlib import import_module

from gridcast.models.registry import model_for
from gridcast.pipeline.cores import new_core
from gridcast.pipeline.rolling.core import RollingCore
from gridcast.training.refit import one_thread
from gridcast_schemas.config import Config

_MADE_UP_TICKS, _SOME_GRANULE = 3, 1_700_000_000


def warm_up(config: Config) -> None:
    """Runs a few made-up ticks through one stream of each sort. Their forecasts go nowhere."""
    if config.kafka:
        confluent = config.kafka.client == "confluent-kafka"
        import_module(f"gridcast_connectors.kafka.{'confluent_session' if confluent else 'session'}")
    every = [*config.defaults.values(), *config.fleet.samples.values(), *config.streams.values()]
    sorts = {(own.kind, own.model, own.day_ahead, own.latitude is None, own.holidays): own for own in every}
    for settings in sorts.values():
        with suppress(Exception), one_thread():  # a shard reports the faults of a stream
            model_for(settings)
            if isinstance(core := new_core(settings), RollingCore) and not core.slow:
                for step in range(_MADE_UP_TICKS):
                    core.push(settings.end_of(settings.last_ended(_SOME_GRANULE) + step), 1.0 + step)
