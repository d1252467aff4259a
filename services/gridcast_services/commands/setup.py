"""The commands that help to set an integration up."""

from __future__ import annotations

import json
from contextlib import suppress
from typing import Annotated, Literal

from typer import Argument, Exit, Option

from gridcast_schemas.config_file import load_config
from gridcast_schemas.contracts import asyncapi, json_schema
from gridcast_schemas.errors import GridcastError
from gridcast_services.commands import options
from gridcast_services.commands.in_force import settings_in_force
from gridcast_services.engine.stopping import Stopper

Document = Literal["tick", "forecast", "scenarios", "reject", "asyncapi", "openapi"]


def check(
    config: options.ConfigArgument,
    stream: Annotated[str | None, Option(metavar="ID", help="Only print the settings in force for this id.")] = None,
    kind: Annotated[str | None, Option(help="With --stream: its kind, if no table gives it one.")] = None,
) -> None:
    """Test a configuration and each connection, and say what to fix."""
    if stream is not None:
        print("\n".join(settings_in_force(load_config(config, secrets=False), stream, kind)))
        return
    if kind is not None:
        raise GridcastError("--kind goes with --stream")
    loaded, failed = load_config(config), False
    from gridcast_services.engine import checks

    for verdict, subject, text in checks.check(loaded):
        print(f"{verdict:8}{subject:9}{text}", flush=True)
        failed |= verdict == "error"
    raise Exit(int(failed))


def simulate(
    config: options.ConfigArgument,
    follow: Annotated[bool, Option("--follow", help="Then go on, with a tick every minute.")] = False,
) -> None:
    """Send a simulated week to streams named simulated-*."""
    from gridcast_services.producers.feeder import feed

    with suppress(KeyboardInterrupt):
        feed(load_config(config), follow, Stopper().requested)


def schema(document: Annotated[Document, Argument(help="A message's JSON Schema, or an API's description.")]) -> None:
    """Print a JSON Schema, or the AsyncAPI or OpenAPI document."""
    from gridcast_services.web.routes import openapi

    content = openapi() if document == "openapi" else asyncapi() if document == "asyncapi" else json_schema(document)
    print(json.dumps(content, indent=2))
