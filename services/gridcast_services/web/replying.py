"""What the routes share: the sources that they read, and how they reply."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import msgspec
from fastapi import Depends, HTTPException, Query, Request, Response

from gridcast_actors.telemetry.report import StreamStatus
from gridcast_actors.telemetry.status import EngineStatus
from gridcast_connectors.stores.announcements import Announcements
from gridcast_connectors.stores.latest import LatestStore
from gridcast_schemas.config import Config
from gridcast_schemas.tables import unknown_name
from gridcast_services.archive.service import Archive
from gridcast_services.web.access import Scope, check_host, read_scope
from gridcast_services.web.intake import Intake

JSON = "application/json"


class Sources(NamedTuple):
    """What the routes read, and of which streams the request may."""

    config: Config
    status: EngineStatus
    latest: LatestStore
    announcements: Announcements
    open_events: Counter[object]
    """How many event streams each scope has open."""
    archive: Archive
    intake: Intake | None = None
    scope: Scope = Scope(())
    still_allowed: Callable[[str], bool] = lambda stream: False
    """Whether the request may read a stream under the configuration that is now in force."""

    def streams(self) -> dict[str, StreamStatus]:
        """The status of each stream in the scope."""
        every = self.status.copy().streams
        return (
            every
            if self.scope.whole
            else {name: self._shown(own) for name, own in every.items() if self.scope.allows(name)}
        )

    def find(self, stream: str) -> tuple[int | None, StreamStatus] | None:
        """As `EngineStatus.find`, for a stream in the scope."""
        self.scope.demand(stream)
        found = self.status.find(stream)
        return found and (found[0], self._shown(found[1]))

    def _shown(self, status: StreamStatus) -> StreamStatus:
        """A sum or a derived plant may rest on streams that are someone else's, and an error may name anything."""
        if self.scope.whole:
            return status
        return status._replace(
            late_members=tuple(dict.fromkeys(map(self._name, status.late_members))),
            derived_from=status.derived_from and self._name(status.derived_from),
            quarantine=status.quarantine and "ask the engine's operator",
        )

    def _name(self, stream: str) -> str:
        return stream if self.scope.allows(stream) else "another stream"


async def _unguarded(request: Request) -> Sources:
    return request.app.state.sources()


Unguarded = Annotated[Sources, Depends(_unguarded)]
"""The app's `Sources` with no stream in their scope, for a route that needs no token to read."""


async def _guarded(request: Request, sources: Unguarded) -> Sources:
    def still_allowed(stream: str) -> bool:
        try:
            return read_scope(request, request.app.state.sources().config).allows(stream)
        except HTTPException:
            return False

    check_host(request, sources.config)
    return sources._replace(scope=read_scope(request, sources.config), still_allowed=still_allowed)


GUARD = Depends(_guarded)
Given = Annotated[Sources, GUARD]
"""The type of a route's parameter that receives the app's `Sources`, with the scope of the request's token."""


async def _stream(sources: Given, stream: str) -> str:
    sources.scope.demand(stream)
    return stream


Stream = Annotated[str, Depends(_stream)]
"""The id in a route's path, which must be in the scope."""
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
