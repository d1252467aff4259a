"""The dashboard's files, and the routes that only the dashboard reads."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import msgspec
from fastapi import APIRouter, HTTPException, Query, Response

from gridcast_schemas.errors import GridcastError, Unreachable
from gridcast_schemas.instants import parse_instant
from gridcast_services.web.archived import before_latest, entry_view
from gridcast_services.web.fleet import summary
from gridcast_services.web.replying import Given, json_reply, only

_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_FILES = {path.name: path for path in Path(__file__).with_name("static").iterdir() if path.suffix in _TYPES}
_HEADERS = {"Content-Security-Policy": "default-src 'self'", "Cache-Control": "no-cache"}

router = APIRouter(include_in_schema=False)


@router.get("/")
def page() -> Response:
    """The dashboard's one HTML page."""
    return static("index.html")


@router.get("/static/{name}")
def static(name: str) -> Response:
    """One of the dashboard's own files, or 404 for any other name."""
    if name not in _FILES:
        raise HTTPException(404)
    return Response(_FILES[name].read_bytes(), headers=_HEADERS, media_type=_TYPES[_FILES[name].suffix])


@router.get("/dashboard/stream")
def stream_view(sources: Given, name: str) -> Response:
    """All that the dashboard shows of one stream. For an unknown stream, only whether the engine is ready."""
    view: dict[str, Any] = {"ready": not sources.status.problem}
    if found := sources.find(name):
        shard, status = found
        view |= {"summary": summary(name, status), "timezone": sources.config.settings_of(name, status.kind).timezone}
        view["detail"] = None if shard is None else sources.status.ask_shard(shard, name)
        with suppress(Unreachable):  # the page then says that the engine is not ready
            messages = {"forecast": sources.latest.forecast(name), "scenarios": sources.latest.scenarios(name)}
            view |= {key: msgspec.Raw(message) for key, message in messages.items() if message}
    if sources.archive.enabled:
        on_show = status.issued_at if found and "forecast" in view else None
        view["earlier"] = before_latest(sources.archive, name, on_show)
    return json_reply(view)


@router.get("/dashboard/archived", dependencies=[only("name", "at", "entry")])
def archived_view(
    sources: Given, name: str, at: str, entry: Annotated[int | None, Query(ge=0, lt=1 << 62)] = None
) -> Response:
    """All that the dashboard shows of one archived forecast, also of a stream that the engine no longer has."""
    view: dict[str, Any] = {"ready": not sources.status.problem}
    found = sources.find(name)
    try:
        if sources.archive.enabled:
            view["archived"] = entry_view(sources.archive, name, parse_instant(at, "at"), entry) or None
    except GridcastError as error:  # told on the page, where a failed request would read as a lost connection
        view["problem"] = str(error)
    if settings := sources.config.settings_of(name, found[1].kind) if found else sources.config.fleet.declared(name):
        view["timezone"] = settings.timezone
    return json_reply(view)
