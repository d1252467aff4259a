"""The HTTP app: probes, metrics, who may read the rest, and how errors are told."""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated, Any

from fastapi import APIRouter, FastAPI, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.openapi.utils import get_openapi
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from gridcast_connectors.clients.outlook import NoForecast
from gridcast_schemas.contracts import components
from gridcast_schemas.errors import GridcastError, Unreachable
from gridcast_schemas.messages import SCHEMA, Forecast, Tick
from gridcast_schemas.replies import EmhassParameters, Health, JointScenarios, PathAnswers, Problem, Receipt, StreamList
from gridcast_services.web import api, dashboard, events, questions, ticks
from gridcast_services.web.archived import archive_metrics
from gridcast_services.web.metrics import exposition, stream_metrics
from gridcast_services.web.replying import GUARD, Given, Sources, Unguarded, gives, json_reply

_probes, _guarded = APIRouter(), APIRouter()


@_probes.get("/healthz", responses=gives(Health))
async def alive() -> Response:
    """200 while the process runs."""
    return json_reply(Health("ok"))


@_probes.get("/readyz", responses=gives(Health) | {503: gives(Health)[200]})
async def ready(sources: Unguarded) -> Response:
    """200 when all shards have recovered and the servers answer."""
    # Probes need no token, so with one set they are not told the servers' addresses.
    problem = sources.status.problem and ("not ready" if sources.config.secrets.http else sources.status.problem)
    problem = "standing by" if sources.status.standing_by else problem
    return json_reply(Health(problem or "ok", len(sources.status.reading_history)), 503 if problem else 200)


@_guarded.get("/metrics", response_class=PlainTextResponse, responses={422: gives(Problem, 422)[422]})
def metrics(
    sources: Given,
    worst: Annotated[int | None, Query(ge=0, description="Only so many streams get series, worst first.")] = None,
) -> Response:
    """For Prometheus."""
    if sources.scope.whole:
        text = exposition(sources.status.copy(), worst) + archive_metrics(sources.archive)
    else:
        text = stream_metrics(sources.streams(), worst)
    return Response(text, media_type=CONTENT_TYPE_PLAIN_0_0_4)


@_guarded.get("/openapi.json", include_in_schema=False)
def description() -> Response:
    """The OpenAPI document of this server."""
    return json_reply(openapi())


def build_app(sources: Callable[[], Sources] | None) -> FastAPI:
    """Makes the FastAPI app, which calls `sources` at each request. With None, it only gives the OpenAPI document."""
    app = FastAPI(openapi_url=None, generate_unique_id_function=lambda route: route.name)
    app.state.sources = sources
    app.include_router(_probes)
    app.include_router(ticks.router)  # it has a token of its own
    for router in (_guarded, api.router, events.router, questions.router, dashboard.router):
        app.include_router(router, dependencies=[GUARD])
    app.exception_handler(GridcastError)(_refused)
    app.exception_handler(RequestValidationError)(_invalid)
    return app


def openapi() -> dict[str, Any]:
    """The OpenAPI document of the routes, with the schemas of their replies."""
    document = get_openapi(title="gridcast", version=str(SCHEMA), routes=build_app(None).routes)
    replies = [EmhassParameters, Forecast, Health, JointScenarios, PathAnswers, Problem, Receipt, StreamList, Tick]
    schemas = components(replies)[1]
    # Any text is a stream's id, so this route has no error of FastAPI's kind to describe.
    del document["paths"]["/v1/streams/{stream}/events"]["get"]["responses"]["422"]
    token = {"type": "http", "scheme": "bearer", "description": "Only if the engine is given one."}
    return document | {
        "components": {"schemas": schemas, "securitySchemes": {"token": token, "write_token": token}},
        "security": [{}, {"token": []}],
    }


async def _refused(request: Request, error: GridcastError) -> Response:
    code = 503 if isinstance(error, Unreachable) else 404 if isinstance(error, NoForecast) else 422
    return json_reply(Problem(str(error)), code)


async def _invalid(request: Request, error: RequestValidationError) -> Response:
    return json_reply(Problem("; ".join(f"{each['loc'][-1]}: {each['msg']}" for each in error.errors())), 422)
