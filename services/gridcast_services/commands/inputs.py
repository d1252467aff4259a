"""From a command's file, flags and configuration to ticks and stream settings."""

from __future__ import annotations

import dataclasses
import logging
from collections import defaultdict
from collections.abc import Callable
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import msgspec

from gridcast.backtesting.changes import revisions_of
from gridcast.backtesting.many import Job
from gridcast.backtesting.preparing import first_issue, parse_day, settings_for
from gridcast.backtesting.walk import Walk
from gridcast.models.registry import model_options
from gridcast.pipeline.sums import summed
from gridcast.reading.by_id import Reader, readers_by_id
from gridcast.reading.noon import noon_warning
from gridcast.reading.options import ReadOptions
from gridcast.reading.reader import read_series
from gridcast.reading.result import Reading
from gridcast.reading.revised import read_versions
from gridcast.timeseries.sampling.resemblance import ON_CHANGE, resemblances
from gridcast.timeseries.series import Recording
from gridcast_schemas.config import Config
from gridcast_schemas.config_file import load_config
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.settings import DAY_AHEAD_DEFAULTS, StreamSettings, check_kind, stream_settings
from gridcast_schemas.sums import OF_THE_MEMBERS, SHARED_WITH_MEMBERS, sum_settings
from gridcast_schemas.ticks import stream_id_problem

_log = logging.getLogger("gridcast")


def stream_in(config: Config, stream: str, kind: str) -> StreamSettings:
    """A stream's settings in a configuration. Raises `GridcastError` for a bad id, or a bad or conflicting kind."""
    check_kind(kind)
    if problem := stream_id_problem(stream) or config.fleet.problem(stream, kind):
        raise GridcastError(problem)
    settings = config.settings_of(stream, kind)
    if settings.kind != kind:
        raise GridcastError(f"the configuration lists {stream!r} as {settings.kind}, not {kind}")
    return settings


def read_for_stream(file: Path, how: ReadOptions, settings: StreamSettings) -> Reading:
    """Reads a file as a stream with these settings needs it, and logs what the reader noticed or assumed."""
    return _told(read_series(file, how.for_stream(settings)), partial(_log.warning, "%s: %s", file))


def _told(reading: Reading, say: Callable[[str], None]) -> Reading:
    for note in reading.remarks("--timezone"):
        say(note)
    return reading


def _logs_changes(reading: Reading, kind: str) -> bool:
    """Whether both the name of the time column and the ticks say so, as in Home Assistant's history."""
    return reading.logs_changes and ON_CHANGE in resemblances(reading.ticks, kind)


def prepare_walks(
    file: Path,
    how: ReadOptions,
    config: Path | None,
    stream: str,
    flags: dict[str, Any],
    models: list[str | None],
    start: str | None,
    revisions: Path | None = None,
) -> list[Walk]:
    """Reads a file and prepares one backtest walk for each of `models`, where None is the configured model.

    Flags override the configuration, and are checked before the file is read. `start` is the date of `--from`.
    """
    loaded = load_config(config, secrets=False) if config else None
    read, notes = partial(read_series, file), list[str]()

    def say(note: str) -> None:
        _log.warning("%s: %s", file, note)
        notes.append(note)

    if flags.get("sum") or (loaded and (declared := loaded.fleet.declared(stream)) and declared.sum):
        jobs = _sum_jobs(read, say, how, loaded, stream, flags, models, start)
    else:
        jobs = _checked(how, loaded, stream, flags, models, start)(read, say)
    if revisions:
        settings = jobs[0].settings
        changes = revisions_of(read_versions(revisions, how.for_stream(settings), settings), settings)
        jobs = [job._replace(changes=tuple(changes)) for job in jobs]
    walks = [job.walk() for job in jobs]
    for walk in walks:
        walk.notes = list(dict.fromkeys(notes))
    return walks


def _sum_jobs(
    read: Reader,
    say: Callable[[str], None],
    how: ReadOptions,
    config: Config | None,
    stream: str,
    flags: dict[str, Any],
    models: list[str | None],
    start: str | None,
) -> list[Job]:
    """Each member is the column of its name, and is read with its own settings if `config` lists it."""
    if how.value_column or how.minus:
        raise GridcastError("a sum's members name its columns, so it takes no --value-column or --minus")
    declared = (config or Config()).fleet.declared
    table: dict[str, Any] = {"kind": how.kind}
    if declared(stream):
        table = msgspec.structs.asdict(stream_in(config or Config(), stream, how.kind or ""))
    table |= {name: value for name, value in (flags | {"timezone": how.timezone}).items() if value is not None}
    table = {name: value for name, value in table.items() if value is not None and name not in OF_THE_MEMBERS}
    shared = {name: value for name, value in flags.items() if name in (*SHARED_WITH_MEMBERS, *OF_THE_MEMBERS)}
    members: dict[str, tuple[StreamSettings, Recording]] = {}
    for name in table["sum"]:
        own = how._replace(value_column=name, kind=member.kind if (member := declared(name)) else how.kind)
        known = {} if members else {"known": table.get("known")}
        [job] = _checked(own, config, name, shared | known, [None], None)(read, say)
        members[name] = job.settings, job.recording
    if flags.get("sampling"):  # it was the unit of the members' energy
        table.pop("unit", None)
    streams, (_, first) = {name: own for name, (own, _) in members.items()}, next(iter(members.values()))
    chosen = [sum_settings(each, streams) for each in _with_models(table, models)]
    recording = summed(chosen[0], members).beside(first)
    return [Job(settings, recording, first_issue(parse_day(start, "--from"), settings)) for settings in chosen]


def _with_models(table: dict[str, Any], models: list[str | None]) -> list[dict[str, Any]]:
    return [
        table if model in (None, table.get("model")) else table | {"model": model, "model_options": {}}
        for model in models
    ]


def prepare_jobs(
    file: Path,
    how: ReadOptions,
    config: Path | None,
    id_column: str,
    flags: dict[str, Any],
    model: str | None,
    start: str | None,
) -> dict[str, Job | GridcastError]:
    """Like `prepare_walks`, for each id in a column: its job, or why it has none. An id is a stream in `config`."""
    loaded = load_config(config, secrets=False) if config else None
    _checked(how, loaded and dataclasses.replace(loaded, streams={}), "any", flags, [model], start)
    jobs, said = dict[str, Job | GridcastError](), defaultdict[str, list[str]](list)
    for name, read in readers_by_id(file, how, id_column):
        notes = list[str]()
        try:
            [jobs[name]] = _checked(how, loaded, name, flags, [model], start)(read, notes.append)
        except GridcastError as error:
            jobs[name] = error
        for note in notes:
            said[note].append(name)
    for note, names in said.items():
        _log.warning("%s, %s: %s", file, repr(names[0]) if len(names) == 1 else f"{len(names):,} series", note)
    return jobs


def _checked(
    how: ReadOptions,
    config: Config | None,
    stream: str,
    flags: dict[str, Any],
    models: list[str | None],
    start: str | None,
) -> Callable[[Reader, Callable[[str], None]], list[Job]]:
    """Checks the settings, and returns what makes the jobs, given a way to read the series and one to warn."""
    configured = stream_in(config or Config(), stream, how.kind or "")
    table: dict[str, Any] = {"kind": how.kind}
    if config:
        table = msgspec.structs.asdict(configured)
        if flags.get("day_ahead") and not configured.day_ahead:
            for name in ("horizon", *DAY_AHEAD_DEFAULTS):  # those of a stream by the minute would not suit
                del table[name]
        elif flags.get("granule"):  # their defaults follow the granule
            del table["horizon"], table["window"]
    table |= {name: value for name, value in (flags | {"timezone": how.timezone}).items() if value is not None}
    if table.get("sum"):
        raise GridcastError(f"{stream!r} is a sum, whose members are columns; it cannot be one series of --id-column")
    tables = _with_models(table, models)
    for each in tables:
        # Until the file tells its step, a day-ahead stream is checked with one that suits every zone.
        settings = stream_settings({"granule": "15min"} | each if each.get("day_ahead") else each)
        model_options(settings)
    if flags.get("horizon") and settings.day_ahead:
        raise GridcastError("a day-ahead forecast covers the next day, so it takes no --horizon")
    day = parse_day(start, "--from")
    flagged = {name: getattr(settings, name) for name in ("label", "unit", "scale", "sampling")}
    how = how._replace(known=settings.known).for_stream(msgspec.structs.replace(configured, **flagged))
    if _takes_the_files_unit(table):
        how = how._replace(unit="")
    return lambda read, say: _jobs(_told(read(how), say), tables, settings, day, say)


def _takes_the_files_unit(table: dict[str, Any]) -> bool:
    return not table.keys() & {"unit", "scale"} and table["kind"] != "irradiance"


def _jobs(
    reading: Reading,
    tables: list[dict[str, Any]],
    settings: StreamSettings,
    day: date | None,
    say: Callable[[str], None],
) -> list[Job]:
    if "sampling" not in tables[0] and _logs_changes(reading, settings.kind):
        say('its values are reported on change, so it is read with sampling = "hold"')
        reading, tables = reading._replace(label="start"), [each | {"sampling": "hold"} for each in tables]
    if reading.unit and _takes_the_files_unit(tables[0]):
        tables = [each | {"unit": reading.unit} for each in tables]
    if warning := noon_warning(reading, settings.kind, settings.latitude, settings.longitude, settings.scale):
        say(warning)
    # Granules close on the end of a tick's interval, which its start does not tell once the step has changed.
    label = reading.label if len(reading.ticks.steps()) == 1 else "end"
    if (sampling := tables[0].get("sampling")) in ("hold", "counter"):
        label = "start" if sampling == "hold" else "end"
    recording = reading.recording(label)
    chosen = [settings_for(recording.ticks, each | {"label": label}) for each in tables]
    return [Job(settings, recording, first_issue(day, settings)) for settings in chosen]
