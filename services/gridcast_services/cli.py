"""The `gridcast` command. Whatever goes wrong, the user gets one line and a non-zero exit."""

from __future__ import annotations

import logging
import os
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from gridcast_schemas.errors import GridcastError, one_line
from gridcast_services.commands import backup, export, live, offline, rejects, send, setup, streams, studies
from gridcast_services.commands.repeats import WarningGroup
from gridcast_services.engine.logs import log_as

_INTERRUPTED = 130

app = typer.Typer(cls=WarningGroup, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    live.demo,
    live.run,
    live.replay,
    live.tail,
    rejects.rejects,
    backup.backup,
    backup.restore,
    export.export,
    setup.check,
    setup.simulate,
    setup.schema,
    offline.models,
    offline.backtest,
    offline.compare,
    offline.inspect,
):
    app.command()(command)
app.command(context_settings=send.SETTINGS)(send.send)
study = typer.Typer(help="Study the distribution of wind, or the load flow of a network.", rich_markup_mode=None)
study.command()(studies.wind)
study.command()(studies.load_flow)
app.add_typer(study, name="study")
app.add_typer(streams.app, name="streams")


@app.callback(invoke_without_command=True)
def _top(
    context: typer.Context, show_version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False
) -> None:
    """Calibrated very-short-term forecasts of irradiance, prices, PV, wind and load."""
    if show_version or context.invoked_subcommand is None:
        print(f"gridcast {version('gridcast')}" if show_version else context.get_help())
        raise typer.Exit


def main() -> None:
    """Runs the command line, and exits with 0, 1 for an error, 2 for wrong usage, or 130 for an interruption.

    With `GRIDCAST_DEBUG=1` in the environment, an error shows its traceback.
    """
    # Before NumPy loads. Our matrices are small, and idle BLAS threads spin.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    log_as("text")
    log = logging.getLogger("gridcast")
    try:
        sys.exit(app(standalone_mode=False))
    except (KeyboardInterrupt, typer.Abort):
        sys.exit(_INTERRUPTED)
    except Exception as error:
        if os.environ.get("GRIDCAST_DEBUG"):
            raise
        if usage := getattr(error, "format_message", None):
            log.error("error: %s", " ".join(usage().split()))
            sys.exit(2)
        hint = "" if isinstance(error, GridcastError | OSError) else " (GRIDCAST_DEBUG=1 shows where)"
        log.error("error: %s%s", one_line(error), hint)
        sys.exit(1)
