"""The commands that involve servers."""

from __future__ import annotations

import logging
import math
import re
import threading
from contextlib import closing, suppress
from pathlib import Path
from typing import Annotated

import msgspec
from typer import Argument, Option

from gridcast_schemas.config import LOCAL, Config
from gridcast_schemas.config_file import build_config, load_config
from gridcast_schemas.durations import Duration
from gridcast_schemas.errors import GridcastError, Unreachable
from gridcast_services.commands import options
from gridcast_services.commands.lines import forecast_line
from gridcast_services.commands.terminal import progress
from gridcast_services.engine.logs import LogFormat, log_as
from gridcast_services.engine.stopping import Stopper

_log = logging.getLogger("gridcast")


def demo(
    kafka: Annotated[
        str | None, Option(metavar="local|HOST:PORT", help="Use Kafka: fetch and start one, or use yours.")
    ] = None,
    port: Annotated[int, Option(help="Of the dashboard, API and metrics.")] = 8000,
    duration: Annotated[str | None, Option(metavar="60s", help="Stop this long after the first forecast.")] = None,
) -> None:
    """Run the whole engine on simulated streams."""
    try:
        seconds = None if duration is None else Duration.parse(duration)
    except ValueError as error:
        raise GridcastError(f"--duration: {error}") from None
    from gridcast_services.commands.demo import run_demo

    with suppress(KeyboardInterrupt):
        run_demo(kafka, port, seconds)


def run(
    config: options.ConfigArgument,
    log_format: Annotated[LogFormat, Option(help="Of the log on stderr.")] = "text",
    standby: Annotated[bool, Option("--standby", help="Wait, and take over when the running engine ends.")] = False,
) -> None:
    """Run the engine until Ctrl-C or SIGTERM. SIGHUP reloads the configuration."""
    log_as(log_format)
    with suppress(KeyboardInterrupt):
        stopper, loaded = Stopper(reloads=True), load_config(config)
        from gridcast_services.engine.runner import run_engine

        run_engine(loaded, stopper, path=config, standby=standby)


def replay(
    file: options.File,
    stream: options.Stream,
    kind: options.Kind,
    speed: Annotated[str, Option(metavar="60x|max", help="How much faster than it was recorded.")] = "60x",
    config: options.ConfigFile = None,
    timezone: options.Timezone = None,
    label: options.Label = None,
    value_column: options.ValueColumn = None,
    where: options.Where = None,
    time_column: options.TimeColumn = None,
    date_order: options.DateOrder = None,
    decimal: options.Decimal = None,
    minus: options.Minus = None,
) -> None:
    """Send a file's rows to an engine's bus as ticks."""
    from gridcast.pipeline.cores import in_order
    from gridcast.reading.options import ReadOptions
    from gridcast_connectors.opening import open_bus
    from gridcast_services.commands.inputs import read_for_stream, stream_in
    from gridcast_services.producers.pacing import send_stream_ticks, send_ticks

    found = re.fullmatch(r"(\d+(?:\.\d+)?)x?|max", speed.lower())
    if not (pace := found and (float(found[1]) if found[1] else math.inf)):
        raise GridcastError(f"--speed {speed!r} is neither max nor a factor like 60x")
    loaded = load_config(config) if config else Config()
    settings = stream_in(loaded, stream, kind)
    how = ReadOptions(timezone, label, value_column, tuple(where or ()), kind, time_column, date_order, decimal)
    how = how._replace(minus=minus or ())
    recording = read_for_stream(file, how._replace(known=settings.known), settings).recording(settings.label)
    reordered = settings.day_ahead or bool(settings.known)
    times, ticks = in_order(settings, recording) if reordered else (recording.ticks.seconds, [])
    topic, stop = loaded.names.ticks(kind), threading.Event()
    with closing(open_bus(loaded)) as bus, progress("replay", len(times)) as advance:
        bus.prepare([topic])
        if pace < math.inf:
            _log.info("at %gx this takes %.1f minutes", pace, (times[-1] - times[0]) / pace / 60)
        if reordered:
            send_stream_ticks(bus, topic, stream, times, ticks, pace, stop, advance)
        else:
            send_ticks(bus, topic, stream, recording.ticks, pace, stop, advance)
    print(f"{len(times):,} ticks of {stream} sent to {topic} on {bus.description}")


def tail(
    stream: Annotated[str, Argument(metavar="STREAM")],
    config: options.ConfigFile = None,
    redis: Annotated[str, Option(metavar="URL", help="The engine's Redis, if there is no --config.")] = LOCAL,
    as_json: Annotated[bool, Option("--json", help="Print whole messages, one on each line.")] = False,
) -> None:
    """Print a stream's current forecast, then each new one."""
    from gridcast_connectors.clients.subscriber import Subscriber, arguments_for

    loaded = load_config(config) if config else build_config({"redis": {"url": redis}}, Path())
    try:
        subscriber = Subscriber(**arguments_for(loaded))
    except Unreachable as error:
        raise GridcastError(
            f"{error}{'' if config else ' Is the engine running? --config or --redis says where.'}"
        ) from None
    with subscriber, suppress(KeyboardInterrupt):
        Stopper()
        if subscriber.forecast(stream) is None:
            _log.info("%r has no current forecast; waiting for one", stream)
        for forecast in subscriber.follow(stream):
            print(msgspec.json.encode(forecast).decode() if as_json else forecast_line(forecast), flush=True)
