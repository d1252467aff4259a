"""The HTTP routes. None changes anything."""

from __future__ import annotations

import base64
import binascii
import hmac
import time
from collections.abc import Callable
from typing import Any
from urllib.parse import quote

import msgspec
from fastapi import Depends, FastAPI, HTTPException, Request, Response
from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader, StrictUndefined
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from gridcast_actors.report import StreamStatus
from gridcast_actors.status import EngineStatus
from gridcast_connectors.latest import LatestStore
from gridcast_schemas.errors import Unreachable
from gridcast_schemas.messages import instant
from gridcast_services.web.metrics import exposition

_TEMPLATES = Environment(loader=PackageLoader("gridcast_services.web"), autoescape=True, undefined=StrictUndefined)
_TEMPLATES.filters["path_segment"] = lambda text: quote(text, safe="")
_SHOWN_STREAMS = 500


def build_app(status: EngineStatus, latest: LatestStore, token: str | None) -> FastAPI:
    app = FastAPI(openapi_url=None)

    def authorised(request: Request) -> None:
        if token and not hmac.compare_digest(_presented_token(request), token.encode()):
            raise HTTPException(401, "a token is needed", {"WWW-Authenticate": 'Basic realm="gridcast"'})

    guarded = [Depends(authorised)]

    @app.get("/healthz")
    async def alive() -> Response:
        return _json({"status": "ok"})

    @app.get("/readyz")
    async def ready() -> Response:
        # Probes need no token, so with one set they are not told the servers' addresses.
        problem = status.problem and ("not ready" if token else status.problem)
        return _json({"status": problem or "ok"}, 503 if problem else 200)

    @app.get("/", dependencies=guarded)
    def dashboard() -> Response:
        seen = status.copy()
        streams = _summaries(seen)
        page = _TEMPLATES.get_template("dashboard.html")
        return HTMLResponse(page.render(streams=streams[:_SHOWN_STREAMS], total=len(streams), problem=seen.problem))

    @app.get("/metrics", dependencies=guarded)
    def metrics() -> Response:
        return Response(exposition(status.copy()), media_type=CONTENT_TYPE_PLAIN_0_0_4)

    @app.get("/v1/streams", dependencies=guarded)
    def streams() -> Response:
        return _json({"streams": _summaries(status.copy())})

    @app.get("/v1/streams/{stream:path}/forecast", dependencies=guarded)
    def forecast(stream: str) -> Response:
        return _stored(latest.forecast, stream, "forecast")

    @app.get("/v1/streams/{stream:path}/scenarios", dependencies=guarded)
    def scenarios(stream: str) -> Response:
        return _stored(latest.scenarios, stream, "scenarios")

    return app


def _presented_token(request: Request) -> bytes:
    """As a bearer token, or as the password that a browser asks for."""
    scheme, _, credentials = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() != "basic":
        return credentials.encode("latin-1")
    try:
        return base64.b64decode(credentials).partition(b":")[2]
    except (binascii.Error, ValueError):
        return b""


def _json(content: object, code: int = 200) -> Response:
    return Response(msgspec.json.encode(content), code, media_type="application/json")


def _stored(read: Callable[[str], bytes | None], stream: str, what: str) -> Response:
    try:
        message = read(stream)
    except Unreachable as error:
        raise HTTPException(503, str(error)) from None
    if message is None:
        raise HTTPException(404, f"no current {what} for stream {stream!r}")
    return Response(message, media_type="application/json")


def _summaries(status: EngineStatus) -> list[dict[str, Any]]:
    now = time.time()
    return [_summary(name, stream, now) for name, stream in sorted(status.streams.items())]


def _summary(name: str, stream: StreamStatus, now: float) -> dict[str, Any]:
    return {
        "stream": name,
        "kind": stream.kind,
        "unit": stream.unit,
        "status": stream.status,
        "stale": stream.stale(now),
        "flags": stream.flags,
        "issued_at": stream.issued_at and instant(stream.issued_at),
        "model": stream.model and {"name": stream.model, "fitted_at": instant(stream.fitted_at or 0)},
        "outcomes": stream.scores.outcomes,
        "intervals": {coverage: scores._asdict() for coverage, scores in stream.scores.intervals.items()},
        "skill": stream.scores.skill,
    }
