"""`gridcast streams`: looks at an engine's streams, and changes them through the bus."""

from __future__ import annotations

import sys
from datetime import datetime
from pathlib import Path
from typing import Annotated
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import ProxyHandler, Request, build_opener

import msgspec
import typer
from typer import Option

from gridcast_schemas.commands import Action
from gridcast_schemas.config import LOOPBACK, Config
from gridcast_schemas.config_file import load_config
from gridcast_schemas.errors import GridcastError, Unreachable
from gridcast_schemas.replies import SpanSummary, State, StreamList, StreamSummary
from gridcast_services.commands import amending, options
from gridcast_services.commands.options import Name
from gridcast_services.commands.terminal import print_table

app = typer.Typer(help="List an engine's streams, or correct, plan, reset or remove one.", rich_markup_mode=None)

Yes = Annotated[bool, Option("--yes", help="Do not ask; this cannot be undone.")]
Json = Annotated[bool, Option("--json", help="Print JSON, as the HTTP API gives it.")]


@app.callback(invoke_without_command=True)
def _default(context: typer.Context, config: options.ConfigFile = None) -> None:
    if context.invoked_subcommand is None:
        list_streams(config)
    elif config:
        raise GridcastError(f"put --config after {context.invoked_subcommand}")


@app.command("list")
def list_streams(
    config: options.ConfigFile = None,
    state: Annotated[State | None, Option(help="Only the streams in this state.")] = None,
    as_json: Json = False,
) -> None:
    """List the streams of a running engine, with their health."""
    found = _ask(config, {"state": state} if state else {})
    if as_json:
        print(msgspec.json.encode(found).decode())
        return
    rows = [
        [each.stream, each.kind, each.state, _time(each.issued_at), ", ".join(reason.code for reason in each.reasons)]
        for each in found
    ]
    print_table([["stream", "kind", "state", "issued at", "why"], *rows], numeric=False)


@app.command()
def show(name: Name, config: options.ConfigFile = None, as_json: Json = False) -> None:
    """Show one stream's health, model, scores, plans and spans."""
    if (stream := next((each for each in _ask(config, {"q": name}) if each.stream == name), None)) is None:
        raise GridcastError(f"the engine has no stream {name!r}")
    if as_json:
        print(msgspec.json.encode(stream).decode())
        return
    model = f"{stream.model.name}, fitted up to {_time(stream.model.fitted_at)}" if stream.model else "none yet"
    relative_crps = stream.shadow.relative_crps if stream.shadow else None
    rows = [
        ["stream", f"{stream.stream} ({stream.kind}, {stream.unit})"],
        ["state", stream.state],
        *([f"  {reason.code}", reason.text] for reason in stream.reasons),
        ["issued at", _time(stream.issued_at)],
        ["last tick", "-" if _never_sent(stream) else f"{stream.silence_seconds:,.0f} s ago"],
        ["model", model],
        ["outcomes", f"{stream.outcomes:,}"],
        *([f"{coverage}% interval", f"held {scores.picp:.1%}"] for coverage, scores in stream.intervals.items()),
        *([["CRPS", f"{stream.crps:.4g}"]] if stream.crps is not None else []),
        *([["its shadow's CRPS", f"{relative_crps:.3f} of the stream's"]] if relative_crps is not None else []),
        ["skill", "-" if stream.reference_skill is None else f"{stream.reference_skill:.1%} over the reference"],
        *(_span_row(span) for span in stream.spans),
    ]
    print_table(rows, numeric=False)


@app.command()
def reset(name: Name, config: options.ConfigFile = None, yes: Yes = False) -> None:
    """Forget all that a stream has learned. It warms up again, on its history file if it has one."""
    _confirm(yes, f"make {name!r} forget all that it has learned")
    _send(config, "reset", name)


@app.command()
def remove(name: Name, config: options.ConfigFile = None, yes: Yes = False) -> None:
    """Drop a stream wholly: its state, its latest forecast and its metrics."""
    _confirm(yes, f"drop {name!r} and all that it has learned")
    _send(config, "remove", name)


@app.command()
def refit(name: Name, config: options.ConfigFile = None) -> None:
    """Refit a stream's model now."""
    _send(config, "refit", name)


@app.command()
def forget(
    name: Name,
    start: Annotated[str, Option("--from", metavar="TIME", help="Like 2026-06-01T10:00Z; UTC if it has no zone.")],
    end: options.End,
    config: options.ConfigFile = None,
    yes: Yes = False,
) -> None:
    """Erase a span of bad values from a stream's history, and refit without them."""
    span = options.span_of(start, end)
    _confirm(yes, f"make {name!r} forget its values from {_time(span[0])} to {_time(span[1])}")
    _send(config, "forget", name, span)


@app.command()
def resume(name: Name, config: options.ConfigFile = None) -> None:
    """Take a stream out of quarantine. It goes on from its last snapshot."""
    _send(config, "resume", name)


for each in (amending.amend, amending.plan, amending.withdraw):
    app.command()(each)


def _confirm(yes: bool, what: str) -> None:
    if yes:
        return
    if not sys.stdin.isatty():
        raise GridcastError(f"this would {what}; add --yes to do it")
    typer.confirm(f"This will {what}. Go on?", abort=True)


def _send(path: Path | None, action: Action, name: str, span: tuple[datetime, datetime] | None = None) -> None:
    from gridcast_services.producers.commanding import command_stream

    print(command_stream(load_config(path) if path else Config(), action, name, span))


def _ask(path: Path | None, query: dict[str, str]) -> list[StreamSummary]:
    config = load_config(path) if path else Config()
    host = {"0.0.0.0": LOOPBACK, "::": "::1"}.get(config.http.host, config.http.host).strip("[]")
    url = f"http://{f'[{host}]' if ':' in host else host}:{config.http.port}"
    headers = {"Authorization": f"Bearer {config.secrets.http}"} if config.secrets.http else {}
    request = Request(f"{url}/v1/streams?{urlencode(query)}", headers=headers)
    try:
        with build_opener(ProxyHandler({})).open(request, timeout=30) as reply:
            found = msgspec.json.decode(reply.read(), type=StreamList)
    except HTTPError as error:
        raise GridcastError(f"the engine at {url} refused: {error.code} {error.reason}") from None
    except (OSError, msgspec.DecodeError) as error:
        raise Unreachable(f"no engine answers at {url}: {getattr(error, 'reason', error)}") from None
    if not found.ready:
        print("gridcast: the engine is not ready, so streams may be missing", file=sys.stderr)
    return found.streams


def _never_sent(stream: StreamSummary) -> bool:
    return any(reason.code == "no_ticks" for reason in stream.reasons)


def _span_row(span: SpanSummary) -> list[str]:
    title = "plan" if span.cause in ("closed", "limit") else "span"
    until = f"to {_time(span.end)}" if span.end else "onward"
    return [f"{title} {span.id}", f"{_time(span.start)} {until}: {span.text}"]


def _time(time: datetime | None) -> str:
    return f"{time:%Y-%m-%dT%H:%M:%SZ}" if time else "-"
