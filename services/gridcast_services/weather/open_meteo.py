"""Asks Open-Meteo's forecast API for hourly variables, and turns its reply into a value for each whole hour."""

from __future__ import annotations

import math
import re
import time
from collections.abc import Sequence
from contextlib import suppress
from http.client import HTTPException, HTTPResponse
from itertools import pairwise
from typing import Any
from urllib.error import HTTPError
from urllib.parse import quote_plus, urlencode, urlsplit
from urllib.request import HTTPRedirectHandler, ProxyHandler, Request, build_opener

import msgspec

from gridcast_schemas.durations import DAY, HOUR, MINUTE
from gridcast_schemas.errors import GridcastError, one_line
from gridcast_schemas.hosts import is_loopback
from gridcast_schemas.weather import WeatherSettings

Hours = dict[int, dict[str, float]]
"""By the end of an hour, in seconds since 1970: the value of each variable over that hour."""

_MOST_HOURS = 16 * 24
_PATIENCE_SECONDS, _MOST_BYTES = 20.0, 4 << 20
_OF_THE_PRECEDING_HOUR = re.compile(
    r"(.*_radiation(_clear_sky)?|.*_irradiance|uv_index(_clear_sky)?|.*evapotranspiration|sunshine_duration|wind_?gusts_.*"
    r"|precipitation|precipitation_probability|rain|showers|snowfall)"
)
_CODES = ("weather_code", "weathercode", "precipitation_type")


class WeatherError(GridcastError):
    """A request failed. `wait` is how many seconds the server wants to be left alone."""

    def __init__(self, text: str, wait: float = 0.0) -> None:
        super().__init__(text)
        self.wait = wait


class _Reply(msgspec.Struct):
    hourly: dict[str, list[float | None]]


class _Refusal(msgspec.Struct):
    reason: str


class _NoRedirects(HTTPRedirectHandler):
    """A redirect would take the site's position and the key to a host that the user has not named."""

    def redirect_request(self, *_: Any) -> None:
        return None


def fetch(place: WeatherSettings, key: str | None, variables: Sequence[str], back: float, ahead: float) -> Hours:
    """The hours from `back` seconds before now until `ahead` seconds after it, within Open-Meteo's 16 days.

    Raises `WeatherError`, whose text names the cause and never the key.
    """
    query = {
        "latitude": place.latitude,
        "longitude": place.longitude,
        "hourly": ",".join(variables),
        "timeformat": "unixtime",
        "past_hours": math.ceil(back / HOUR),
        # The count begins with the stamp of the current hour's start, and the last hour needs that of its end.
        "forecast_hours": min(math.ceil(ahead / HOUR) + 2, _MOST_HOURS),
        "models": place.model,
        "tilt": place.tilt,
        "azimuth": None if place.azimuth is None else place.azimuth - 180,  # Open-Meteo counts from south
        "apikey": key,
    }
    url = f"{place.address}?{urlencode({name: each for name, each in query.items() if each is not None}, safe=',')}"
    try:
        return _hours(_get(url), variables)
    except WeatherError as error:
        text = " ".join(str(error).split())
        for secret in (key, quote_plus(key)) if key else ():
            text = text.replace(secret, "KEY")
        raise WeatherError(f"{place.address} {text[:300]}", error.wait) from None


def _get(url: str) -> bytes:
    opener = build_opener(_NoRedirects, ProxyHandler({} if is_loopback(urlsplit(url).hostname or "") else None))
    try:
        with opener.open(Request(url, headers={"User-Agent": "gridcast"}), timeout=_PATIENCE_SECONDS) as reply:
            return _body(reply)
    except HTTPError as error:
        with error:
            raise _refused(error) from None
    except (OSError, HTTPException) as error:
        cause = getattr(error, "reason", error)
        raise WeatherError(f"does not answer: {one_line(cause) if isinstance(cause, Exception) else cause}") from None


def _body(reply: HTTPResponse | HTTPError) -> bytes:
    """The socket's timeout is for each read, so a trickle needs a deadline of its own."""
    body, deadline = bytearray(), time.monotonic() + _PATIENCE_SECONDS
    while part := reply.read1(1 << 16):
        body += part
        if len(body) > _MOST_BYTES or time.monotonic() > deadline:
            raise WeatherError(f"has not ended its reply within {_MOST_BYTES >> 20} MB and {_PATIENCE_SECONDS:g} s")
    return bytes(body)


def _refused(error: HTTPError) -> WeatherError:
    reason = str(error.reason)
    with suppress(OSError, HTTPException, WeatherError, ValueError, msgspec.DecodeError):
        reason = msgspec.json.decode(_body(error), type=_Refusal).reason
    asked = re.fullmatch(r"[0-9]{1,9}", error.headers.get("Retry-After", ""))
    # Open-Meteo counts calls by the minute, the hour and the day, and its reason says which count is used up.
    usual = (MINUTE if "minute" in reason.lower() else HOUR) * (error.code == 429)
    return WeatherError(f"answers {error.code}: {reason}", min(int(asked[0]), DAY) if asked else usual)


def _hours(body: bytes, variables: Sequence[str]) -> Hours:
    try:
        columns = msgspec.json.decode(body, type=_Reply).hourly
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        raise WeatherError(f"gives no hourly forecast: {error}, in {body[:150].decode(errors='replace')!r}") from None
    stamps = [int(each or 0) for each in columns.get("time", [])]
    if len(stamps) < 2 or any(later - earlier != HOUR for earlier, later in pairwise(stamps)):
        raise WeatherError("gives times that are not an hour apart")
    if not stamps[0] - DAY < time.time() < stamps[-1]:
        raise WeatherError("gives hours that do not include the present; is this machine's clock right?")
    hours: Hours = {stamp: {} for stamp in stamps[1:]}
    for name in variables:
        if len(values := columns.get(name, [])) != len(stamps):
            raise WeatherError(f"gives {len(values)} values of {name} for {len(stamps)} hours")
        for stamp, (at_start, at_end) in zip(stamps[1:], pairwise(values), strict=True):
            if (value := _over_the_hour(name, at_start, at_end)) is not None:
                hours[stamp][name] = value
    return hours


def _over_the_hour(name: str, at_start: float | None, at_end: float | None) -> float | None:
    """An instant's value would be half an hour late for the hour that it ends, so the two ends are averaged."""
    if _OF_THE_PRECEDING_HOUR.fullmatch(name) or name in _CODES:
        return at_end
    if at_start is None or at_end is None:
        return None
    if "direction" in name:  # the short way round
        return round((at_start + ((at_end - at_start + 180) % 360 - 180) / 2) % 360, 6)
    return round((at_start + at_end) / 2, 6)
