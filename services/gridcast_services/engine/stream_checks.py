"""Tries the models, history files and patterns of a configuration's streams."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from gridcast.models.registry import model_options, unused_inputs
from gridcast.reading.history import read_history
from gridcast.timeseries.day_types import calendar_code
from gridcast_actors.refits.process import WorkerProcess
from gridcast_connectors.stores.partition_map import PartitionMap
from gridcast_schemas.config import LOCAL, Config
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.names import SHADOW_SUFFIX
from gridcast_schemas.patterns import SITE, STREAM, matches
from gridcast_schemas.stream_layers import SAMPLE_SITE
from gridcast_schemas.stream_tables import unfed_inputs


def check_streams(config: Config) -> list[str]:
    """Raises `GridcastError` for a bad model, model option or history file, before any tick would meet it.

    Returns the reader's notes on the history files, each once.
    """
    if config.engine.runtime != LOCAL or not any(each.history for each in config.streams.values()):
        return _check_streams(config)
    with closing(WorkerProcess(None)) as worker:  # reading a file loads pandas, which is a third of a small engine
        return worker.submit(_check_streams, config).result()


def _check_streams(config: Config) -> list[str]:
    notes = list[str]()
    for section, streams in (("defaults", config.defaults), ("streams", config.fleet.samples | {**config.streams})):
        for name, settings in streams.items():
            try:
                model_options(settings)
                if name in config.streams and not _lacks_history(config, name):
                    read_history(settings, notes.append)
            except GridcastError as error:
                raise GridcastError(f"[{section}.{name}]: {error}") from None
    return list(dict.fromkeys(notes))


def _lacks_history(config: Config, name: str) -> bool:
    """Whether a listed stream's file is named by a placeholder, and is not there, as a new site's is not."""
    own, first = config.streams[name], name.removesuffix(SHADOW_SUFFIX)
    written = config.layers.written(first, "history") or config.layers.by_kind[own.kind].get("history", "")
    return (STREAM in written or SITE in written) and own.history is not None and not Path(own.history).exists()


def check_patterns(config: Config, streams: PartitionMap) -> None:
    """Raises `GridcastError` if the patterns fail for a stream that the engine has, which would lose its state."""
    for name, partition in streams.assigned().items() if config.layers.patterns else ():
        if not config.fleet.is_shadow_id(name) and (problem := config.fleet.problem(name, partition.kind)):
            raise GridcastError(f"the engine has the stream {name!r}, which these patterns do not suit: {problem}")


def idle_inputs(config: Config) -> list[str]:
    """A warning for each stream whose known inputs will not be read, or are unlikely to come."""
    texts = ((name, unused_inputs(own) or unfed_inputs(own, config.streams)) for name, own in config.streams.items())
    return [f"{name!r}: {text}" for name, text in texts if text]


def stream_findings(config: Config) -> Iterator[str]:
    """Yields warnings, and then one line on what is listed. Raises as `check_streams` does."""
    yield from check_streams(config)
    yield from idle_inputs(config)
    yield from _patterns(config)
    groups = [settings.group for settings in (*config.streams.values(), *config.fleet.samples.values())]
    listed = {
        settings.group for name, settings in config.streams.items() if "group" in config.layers.listed.get(name, ())
    }
    for group in sorted(each for each in listed if each and groups.count(each) == 1):
        yield f"group {group!r} has one member only; is its name misspelt on another?"
    if not (config.streams or config.layers.patterns) and not config.engine.accept_unlisted:
        yield "none is listed and accept_unlisted is false, so every tick will be rejected"
    others = "accepted" if config.engine.accept_unlisted else "rejected"
    patterns = ", and any that match a pattern" if config.layers.patterns else ""
    count = sum(not config.fleet.is_shadow_id(name) for name in config.streams)
    yield f"{count:,} listed{patterns}; others are {others}{_calendars(config)}"


def _patterns(config: Config) -> Iterator[str]:
    if cold := [name for name in config.streams if _lacks_history(config, name)]:
        yield f"{len(cold):,} listed streams will start without a history, since there is no file, as for {cold[0]!r}"
    folders = {Path(own.history).parent for own in config.fleet.samples.values() if own.history}
    for folder in sorted(each for each in folders if SAMPLE_SITE not in str(each) and not each.is_dir()):
        yield f"there is no folder {folder}, so the streams of a pattern will start without a history"
    for pattern, _ in config.layers.patterns:
        setting = config.layers.why_listed(config.layers.samples(pattern)[0])
        if setting and not any(matches(pattern, name) for name in config.streams):
            yield f"the pattern {pattern!r} sets {setting} in a way that needs its streams listed, and none is"


def _calendars(config: Config) -> str:
    """Which public holidays the listed loads and prices follow."""
    names = defaultdict[str, list[str]](list)
    for name, settings in config.streams.items():
        if settings.follows_calendar and not config.fleet.is_shadow_id(name):
            names[calendar_code(settings.holidays, settings.timezone) or "none"].append(name)
    parts = []
    for code, (first, *rest) in names.items():
        parts.append(f"{code} for {first!r}" + (f" and {len(rest):,} more" if rest else ""))
    return f"; holidays: {', '.join(parts)}" if parts else ""
