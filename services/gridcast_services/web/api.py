"""The routes under /v1. Their docstrings go into the OpenAPI document."""

from __future__ import annotations

import time
from typing import Annotated, Literal

import msgspec
from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response

from gridcast_schemas.instants import parse_instant
from gridcast_schemas.messages import Forecast, Scenarios
from gridcast_schemas.replies import EmhassParameters, JointScenarios, State, StreamList
from gridcast_schemas.tables import unknown_name
from gridcast_services.web.curves import curve_of
from gridcast_services.web.emhass import runtime_parameters
from gridcast_services.web.fleet import list_streams
from gridcast_services.web.replying import JSON, Given, Stream, Time, gives, json_reply

router = APIRouter(prefix="/v1")


async def _refuse_issued_at(request: Request) -> None:
    if "issued_at" in request.query_params:
        raise HTTPException(422, "issued_at: a group's scenarios are not archived as one; ask for each member's")


_LATEST_ONLY = Depends(_refuse_issued_at)


@router.get("/streams", responses=gives(StreamList, 422))
def streams(
    sources: Given,
    q: Annotated[str, Query(description="A part of the id, in any case.")] = "",
    state: State | None = None,
    sort: Literal["id", "worst"] = "id",
    offset: Annotated[int, Query(ge=0)] = 0,
    limit: Annotated[int | None, Query(ge=0)] = None,
) -> Response:
    """Each stream's state, model and rolling scores."""
    page = slice(offset, None if limit is None else offset + limit)
    return json_reply(list_streams(sources.streams(), not sources.status.problem, q, state, sort == "worst", page))


@router.get("/streams/{stream:path}/forecast", responses=gives(Forecast, 404, 422, 503))
def forecast(sources: Given, stream: Stream, issued_at: Time = None) -> Response:
    """The latest forecast, until it expires. With `issued_at`, the one issued at exactly that time, as published."""
    if issued_at is not None:
        return Response(sources.archive.forecast(stream, parse_instant(issued_at, "issued_at")), media_type=JSON)
    return Response(_current(sources.latest.forecast(stream), "forecast", stream), media_type=JSON)


@router.get("/streams/{stream:path}/scenarios", responses=gives(Scenarios, 404, 422, 503))
def scenarios(sources: Given, stream: Stream, issued_at: Time = None) -> Response:
    """The latest scenarios, until they expire. `issued_at` needs an archive that keeps them, and else gives 422."""
    if issued_at is not None:
        return Response(sources.archive.scenarios(stream, parse_instant(issued_at, "issued_at")), media_type=JSON)
    return Response(_current(sources.latest.scenarios(stream), "scenarios", stream), media_type=JSON)


@router.get(
    "/groups/{group:path}/scenarios", responses=gives(JointScenarios, 404, 422, 503), dependencies=[_LATEST_ONLY]
)
def joint_scenarios(sources: Given, group: str) -> Response:
    """The latest scenarios of a group's members. Path k of each belongs to the same future."""
    fleet, known = sources.config.fleet, dict.fromkeys([*sources.config.streams, *sorted(sources.streams())])
    names = [name for name in known if (own := fleet.declared(name)) and own.group == group]
    found = {name: sources.latest.scenarios(name) for name in names if sources.scope.allows(name)}
    if not found:
        raise HTTPException(404, f"no stream has group {group!r}")
    decoded = {name: msgspec.json.decode(message, type=Scenarios) for name, message in found.items() if message}
    members = {name: own for name, own in decoded.items() if own.group == group}
    return json_reply(JointScenarios(group, members, sorted(found.keys() - members.keys())))


@router.get("/emhass", responses=gives(EmhassParameters, 404, 422, 503))
def emhass(
    sources: Given,
    pv: str | None = None,
    load: str | None = None,
    price: str | None = None,
    sell: str | None = None,
    quantile: float = 0.5,
    pv_quantile: float | None = None,
    load_quantile: float | None = None,
    price_tariff: Annotated[str | None, Query(description="The name of a `[tariffs.NAME]` table.")] = None,
    sell_tariff: Annotated[str | None, Query(description="The same, for selling.")] = None,
) -> Response:
    """These streams from now on, at a quantile, as runtime parameters for EMHASS. `price` is for buying.

    A day-ahead price is the auction's own where that is published. A tariff adds to its stream, or stands alone.
    """
    named, levels = {"pv": pv, "load": load, "price": price, "sell": sell}, {"pv": pv_quantile, "load": load_quantile}
    wanted, tariffs, now = {}, {}, time.time()
    for role, name in (("price", price_tariff), ("sell", sell_tariff)):
        if name is not None:
            if name not in sources.config.tariffs:
                hinted = unknown_name("tariff", name, sources.config.tariffs)
                raise HTTPException(422, hinted if sources.scope.whole else f"unknown tariff {name!r}")
            tariffs[role] = sources.config.tariffs[name]
    for role, stream in named.items():
        if stream is not None:
            sources.scope.demand(stream)
            level = levels.get(role)
            curve = curve_of(sources, stream, "price" if role == "sell" else role, now)
            wanted[role] = curve, quantile if level is None else level
    if not wanted:
        raise HTTPException(422, "name a stream as pv, load, price or sell")
    return json_reply(runtime_parameters(wanted, tariffs, now))


def _current(message: bytes | None, what: str, stream: str) -> bytes:
    if message is None:
        raise HTTPException(404, f"no current {what} for stream {stream!r}")
    return message
