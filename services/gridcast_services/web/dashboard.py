"""The dashboard's files, and the routes that only the dashboard reads."""

from __future__ import annotations

import time
from pathlib import Path
from typing import Annotated, Any

import msgspec
from fastapi import APIRouter, HTTPException, Query, Response

from gridcast_actors.telemetry.report import StreamStatus
from gridcast_schemas.errors import GridcastError, Unreachable
from gridcast_schemas.instants import parse_instant
from gridcast_schemas.messages import Forecast
from gridcast_services.web.archived import before_latest, entry_view
from gridcast_services.web.context import alarms_at, days_of, members_of
from gridcast_services.web.fleet import summary
from gridcast_services.web.replying import Given, Sources, json_reply, only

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
    view = _general(sources)
    if found := sources.find(name):
        view |= _live(sources, name, *found)
    if sources.archive.enabled:
        on_show = found[1].issued_at if found and "forecast" in view else None
        view["earlier"] = before_latest(sources.archive, name, on_show)
    return json_reply(view)


def _general(sources: Sources) -> dict[str, Any]:
    return {"ready": not sources.status.problem, "now": time.time()}


def _live(sources: Sources, name: str, shard: int | None, status: StreamStatus) -> dict[str, Any]:
    """`unanswered` names the parts that a shard or Redis has failed to give, as against those that do not exist."""
    settings = sources.config.settings_of(name, status.kind)
    view: dict[str, Any] = {"summary": summary(name, status), "timezone": settings.timezone, "unanswered": []}
    view["members"] = members_of(settings, sources.scope)
    if shard is not None and not status.derived_from:
        view["detail"] = sources.status.ask_shard(shard, name)
        view["unanswered"] += ["detail"] * (view["detail"] is None)
    try:
        forecast, scenarios = sources.latest.forecast(name), sources.latest.scenarios(name)
    except Unreachable:
        return view | {"unanswered": [*view["unanswered"], "forecast", "scenarios"]}
    if forecast:
        view["forecast"] = msgspec.Raw(forecast)
        view["days"] = days_of(settings, msgspec.json.decode(forecast, type=Forecast))
    return view | ({"scenarios": msgspec.Raw(scenarios)} if scenarios else {})


@router.get("/dashboard/archived", dependencies=[only("name", "at", "entry")])
def archived_view(
    sources: Given, name: str, at: str, entry: Annotated[int | None, Query(ge=0, lt=1 << 62)] = None
) -> Response:
    """All that the dashboard shows of one archived forecast, also of a stream that the engine no longer has."""
    view = _general(sources)
    found = sources.find(name)
    try:
        if sources.archive.enabled:
            view["archived"] = entry_view(sources.archive, name, parse_instant(at, "at"), entry) or None
    except GridcastError as error:  # told on the page, where a failed request would read as a lost connection
        view["problem"] = str(error)
    if view.get("archived") and found and found[0] is not None:
        detail = sources.status.ask_shard(found[0], name) or {}
        view["alarms"] = alarms_at(view["archived"]["issued_at"], found[1].alarms, detail.get("notes", ()))
    if settings := sources.config.settings_of(name, found[1].kind) if found else sources.config.fleet.declared(name):
        view["timezone"] = settings.timezone
    return json_reply(view)
