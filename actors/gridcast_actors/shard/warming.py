"""Loads ahead what a shard would load while its first forecasts wait."""

from __future__ import annotations

import math
import time
from contextlib import suppress
from importlib import import_module

from gridcast.models.registry import model_for
from gridcast.pipeline.compose import Composer
from gridcast.pipeline.cores import new_core
from gridcast.pipeline.rolling.core import RollingCore
from gridcast.solar import sky
from gridcast.training.refit import one_thread
from gridcast_actors.shard.lanes import compile_lanes
from gridcast_schemas.config import Config
from gridcast_schemas.settings import stream_settings

_MADE_UP_TICKS, _MADE_UP_DAYS, _SOME_TIME = 3, 8, 1_700_000_000
_DAYS_BACK, _DAYS_AHEAD = 30, 3


def warm_up(config: Config) -> None:
    """Runs a few made-up ticks through one stream of each sort. Their forecasts go nowhere."""
    if config.kafka:
        confluent = config.kafka.client == "confluent-kafka"
        import_module(f"gridcast_connectors.kafka.{'confluent_session' if confluent else 'session'}")
    compile_kernels()
    every = [*config.defaults.values(), *config.fleet.samples.values(), *config.streams.values()]
    sorts = {(own.kind, own.model, own.day_ahead, own.latitude is None, own.holidays): own for own in every}
    for settings in sorts.values():
        with suppress(Exception), one_thread():  # a shard reports the faults of a stream
            model_for(settings)
            if isinstance(core := new_core(settings), RollingCore) and not core.slow:
                for step in range(_MADE_UP_TICKS):
                    core.push(settings.end_of(settings.last_ended(_SOME_TIME) + step), 1.0 + step)
    _work_out_skies(config)


def compile_kernels() -> None:
    """Runs a made-up stream until it has needed every kernel of a rolling stream. Those that are cached only load."""
    settings = stream_settings({"kind": "price", "granule": "2h", "horizon": "4h", "model": "persistence"})
    core, composer = RollingCore(settings), Composer(settings)
    with one_thread():
        for number in range(_MADE_UP_DAYS * settings.per_day):
            for issue in core.push(settings.end_of(settings.last_ended(_SOME_TIME) + number), 50 + math.sin(number)):
                composer.encoded("made-up", issue)
    compile_lanes()


def _work_out_skies(config: Config) -> None:
    sky.AHEAD.clear()
    for own in config.streams.values():
        if own.solar and own.latitude is not None and own.longitude is not None:
            now = own.last_ended(time.time())
            numbers = range(now - _DAYS_BACK * own.per_day, now + _DAYS_AHEAD * own.per_day)
            sky.work_ahead((own.latitude, own.longitude, own.altitude), own.granule, numbers, own.end_of(0))
