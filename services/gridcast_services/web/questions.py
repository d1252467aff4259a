"""The route that answers questions about a forecast's paths."""

from __future__ import annotations

from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Response

from gridcast_connectors.clients.outlook import Outlook
from gridcast_schemas.instants import parse_instant
from gridcast_schemas.replies import PathAnswers, Spread, ThresholdAnswer
from gridcast_services.web.replying import Given, Stream, Time, gives, json_reply, only

_MOST_THRESHOLDS = 100
_PARAMETERS = ("above", "below", "start", "end", "period", "issued_at")

router = APIRouter(prefix="/v1")

_Thresholds = Annotated[
    list[float] | None, Query(max_length=_MOST_THRESHOLDS, description="In the stream's unit. Can be repeated.")
]


@router.get(
    "/streams/{stream:path}/paths", responses=gives(PathAnswers, 404, 422, 503), dependencies=[only(*_PARAMETERS)]
)
def paths(
    sources: Given,
    stream: Stream,
    above: _Thresholds = None,
    below: _Thresholds = None,
    start: Time = None,
    end: Time = None,
    period: Annotated[str | None, Query(description="One of the stream's `periods`, in place of its steps.")] = None,
    issued_at: Time = None,
) -> Response:
    """The peak and the total of the steps from `start` to `end`, and what passes each threshold.

    It is about the latest forecast or, with `issued_at`, an archived one.
    """
    if issued_at is not None:
        message = sources.archive.forecast(stream, parse_instant(issued_at, "issued_at"))
    elif not (message := sources.latest.forecast(stream) or b""):
        raise HTTPException(404, f"no current forecast for stream {stream!r}")
    outlook = Outlook.decode(message, allow_expired=True)
    forecast, asked = outlook.forecast, outlook.paths(start, end, period)
    peak, total = (Spread(own[0], own[1:]) for own in (asked.peak().tolist(), asked.total().tolist()))
    answers = PathAnswers(
        stream=stream,
        unit=forecast.unit,
        issued_at=forecast.issued_at,
        status=forecast.status,
        flags=forecast.flags,
        start=asked.steps[0].start,
        end=asked.steps[-1].end,
        steps=len(asked.steps),
        levels=forecast.levels,
        peak=peak,
        total=total,
        above=[ThresholdAnswer(each, asked.any_above(each), asked.cap_payoff(each)) for each in above or ()],
        below=[ThresholdAnswer(each, asked.any_below(each), asked.floor_payoff(each)) for each in below or ()],
    )
    return json_reply(answers)
