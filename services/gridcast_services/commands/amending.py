"""`gridcast streams amend`, `plan` and `withdraw`: what a user knows of a stream's past and future."""

from __future__ import annotations

import math
from collections import Counter
from typing import Annotated

from typer import Option

from gridcast_schemas.commands import MOST_AMENDED, Plan
from gridcast_schemas.config import Config
from gridcast_schemas.config_file import load_config
from gridcast_schemas.errors import GridcastError
from gridcast_services.commands import options


def amend(
    name: options.Name,
    file: options.File,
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
    """Replace past values of a stream by those of a file, and fill its gaps."""
    import numpy as np

    from gridcast.reading.options import ReadOptions
    from gridcast.reading.revised import regular_step, stamped_for
    from gridcast_services.commands.inputs import read_for_stream
    from gridcast_services.producers.commanding import Commander

    loaded = load_config(config) if config else Config()
    with Commander(loaded, name) as commander:
        settings = loaded.settings_of(name, commander.kind)
        how = ReadOptions(timezone, label, value_column, tuple(where or ()), settings.kind, time_column, date_order)
        ticks = stamped_for(
            read_for_stream(file, how._replace(decimal=decimal, minus=minus or ()), settings), settings, file
        )
        rows = np.column_stack(ticks)[np.isfinite(ticks.values)].tolist()
        counts, step = Counter[str](), regular_step(ticks)
        for start in range(0, len(rows), MOST_AMENDED):
            some = rows[start : start + MOST_AMENDED + 1]
            until = some.pop()[0] if len(some) > MOST_AMENDED else None
            answer = commander.send("amend", ticks=some, step=step, until=until)
            counts.update(answer.counts)
    print(_amended(name, counts, str(settings.window)) if counts.total() == len(rows) else answer.text)
    if counts and not counts["revised"]:
        raise GridcastError(f"{file} has no value that {name!r} can take")


def _amended(name: str, counts: Counter[str], window: str) -> str:
    parts = [f"{name!r} has taken {counts['revised']:,} revised values"]
    if counts["too_old"]:
        parts.append(f"{counts['too_old']:,} are from before its window of {window}, and are left out")
    if counts["too_new"]:
        parts.append(
            f"{counts['too_new']:,} are later than its newest tick, and are left out; gridcast replay sends such"
        )
    return "; ".join(parts)


def plan(
    name: options.Name,
    start: Annotated[str, Option("--from", metavar="TIME", help="In the stream's timezone, if it names none.")],
    end: options.End,
    closed: Annotated[bool, Option("--closed", help="The site is closed, as on a holiday.")] = False,
    minimum: Annotated[float | None, Option(help="The least that the stream can be, in its unit.")] = None,
    maximum: Annotated[float | None, Option(help="The most that the stream can be, in its unit.")] = None,
    config: options.ConfigFile = None,
) -> None:
    """Tell a stream of a closure, or of a limit such as a curtailment. `streams show` lists its plans."""
    from gridcast_services.producers.commanding import Commander

    if not closed and minimum is None and maximum is None:
        raise GridcastError("say what is planned: --closed, --minimum or --maximum")
    if not all(math.isfinite(each or 0) for each in (minimum, maximum)):
        raise GridcastError("--minimum and --maximum must be finite numbers")
    loaded = load_config(config) if config else Config()
    with Commander(loaded, name) as commander:
        span = options.span_of(start, end, loaded.settings_of(name, commander.kind).timezone)
        print(commander.send("plan", span=span, plan=Plan(closed, minimum, maximum)).text)


def withdraw(name: options.Name, span_id: options.SpanId, config: options.ConfigFile = None) -> None:
    """Withdraw a plan, or a span that a check has concluded."""
    from gridcast_services.producers.commanding import command_stream

    print(command_stream(load_config(config) if config else Config(), "withdraw", name, span_id=span_id))
