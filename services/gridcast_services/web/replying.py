"""What the routes share: the sources that they read, and how they reply."""

from __future__ import annotations

import threading
from typing import Annotated, Any, NamedTuple

import msgspec
from fastapi import Depends, HTTPException, Query, Request, Response

from gridcast_actors.telemetry.status import EngineStatus
from gridcast_connectors.stores.latest import LatestStore
from gridcast_schemas.config import Config
from gridcast_schemas.tables import unknown_name
from gridcast_services.archive.service import Archive
from gridcast_services.web.intake import Intake

JSON = "application/json"


class Sources(NamedTuple):
    """What the routes read. `closing` is set when the server stops, which ends open event streams."""

    config: Config
    status: EngineStatus
    latest: LatestStore
    closing: threading.Event
    archive: Archive
    intake: Intake | None = None


async def _sources(request: Request) -> Sources:
    return request.app.state.sources()


Given = Annotated[Sources, Depends(_sources)]
"""The type of a route's parameter that receives the app's `Sources`."""
Time = Annotated[str | None, Query(description="A time with a zone, such as 2026-06-01T10:00:00Z.")]


def only(*names: str) -> Any:
    """A route's dependency that refuses any other query parameter. Released routes must go on ignoring them."""

    async def check(request: Request) -> None:
        if unknown := [name for name in request.query_params if name not in names]:
            raise HTTPException(422, unknown_name("query parameter", unknown[0], names))

    return Depends(check)


def json_reply(content: object, code: int = 200) -> Response:
    """A JSON response with status `code`. msgspec encodes the content, so it may hold structs."""
    return Response(msgspec.json.encode(content), code, media_type=JSON)


def gives(reply: type, *problems: int) -> dict[int | str, dict[str, Any]]:
    """A route's `responses` for OpenAPI: `reply` for status 200, and a `Problem` for each status in `problems`.

    FastAPI does not know msgspec's types, so they are referred to by name.
    """
    names = {200: reply.__name__} | dict.fromkeys(problems, "Problem")
    return {
        code: {"content": {JSON: {"schema": {"$ref": f"#/components/schemas/{name}"}}}} for code, name in names.items()
    }
