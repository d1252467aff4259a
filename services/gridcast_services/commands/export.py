"""The command that writes the archive out."""

from __future__ import annotations

import logging
import math
import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from gridcast_schemas.config import Config
from gridcast_schemas.config_file import load_config
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.instants import parse_instant
from gridcast_services.commands import options

_PATIENCE_SECONDS = 15

_log = logging.getLogger("gridcast")


def export(
    file: Annotated[Path, Argument(metavar="FILE", help="The file to write, ending in .csv or .parquet.")],
    config: options.ConfigFile = None,
    stream: Annotated[
        list[str] | None,
        Option(metavar="ID", help="A stream to export; all but shadows unless given. Can be repeated."),
    ] = None,
    start: Annotated[
        str | None, Option("--from", metavar="TIME", help="The first issue time: a date in UTC, or a time with a zone.")
    ] = None,
    end: Annotated[str | None, Option("--to", metavar="TIME", help="Only forecasts issued before this.")] = None,
) -> None:
    """Write archived forecasts beside their outcomes."""
    from gridcast_services.archive import export as exporting
    from gridcast_services.archive.file import ArchiveFile
    from gridcast_services.archive.reader import reading, stamp

    if file.suffix.lower() not in exporting.SUFFIXES:
        raise GridcastError(f"{file}: the name must end in .csv or .parquet")
    span = _seconds(start, "--from", -math.inf), _seconds(end, "--to", math.inf)
    if span[0] >= span[1]:
        raise GridcastError("--to must be later than --from")
    loaded = load_config(config, secrets=False) if config else Config()
    archive = ArchiveFile(loaded)
    with archive.explained():
        made = archive.path.exists()
    if not (made or archive.in_use()):
        hint = "run this on the engine's machine, with its --config"
        raise GridcastError(
            f"there is no archive at {archive.path}; {hint if loaded.archive.enabled else '[archive] enabled is false'}"
        )
    if not (archive.in_use() and archive.await_complete(_PATIENCE_SECONDS)):
        until = f"after {stamp(int(archive.complete_until))}" if archive.complete_until else "so far"
        _log.warning("the archive is not being kept up to date, and may lack what was published %s", until)
    with reading(archive) as reader:
        known = reader.streams()
        published = [name for name in known if not loaded.fleet.is_shadow_id(name)]
        if unknown := sorted({*(stream or ())} - {*known}):
            raise GridcastError(f"the archive has no forecast of {', '.join(map(repr, unknown))}")
        done = exporting.export(reader, exporting.Selection(sorted({*(stream or published)}), *span), file)
    if not done.forecasts:
        raise GridcastError(f"the archive has no forecast {'issued in that span' if start or end else 'yet'}")
    print(f"{done.forecasts:,} forecasts written to {file}: {done.rows:,} rows, {done.outcomes:,} with an outcome")


def _seconds(written: str | None, flag: str, default: float) -> float:
    if written is None:
        return default
    return parse_instant(f"{written}T00:00Z" if re.fullmatch(r"\d{4}-\d\d-\d\d", written) else written, flag)
