"""The `[weather.ID]` tables: the places for which the engine fetches Open-Meteo's forecast."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import urlsplit

from msgspec import Meta, Struct

from gridcast_schemas.durations import DAY, HOUR, MINUTE, Duration
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.hosts import is_loopback
from gridcast_schemas.settings import StreamSettings
from gridcast_schemas.tables import checked_table, convert_table

_FREE_URL = "https://api.open-meteo.com/v1/forecast"
_FREE_HOST = re.compile(r"^(https?://)(?!customer-)(?=[\w-]*api\.open-meteo\.com(?:[:/]|\Z))")
_NAME = r"^[A-Za-z0-9_]{1,100}\Z"


class WeatherSettings(Struct, frozen=True):
    """One `[weather.ID]` table. Angles are in degrees, and `azimuth` is east of north."""

    latitude: Annotated[float, Meta(ge=-90, le=90)]
    longitude: Annotated[float, Meta(ge=-180, le=180)]
    variables: Annotated[tuple[str, ...], Meta(min_length=1)] | None = None
    every: Duration = Duration(HOUR)
    url: str | None = None
    model: Annotated[str, Meta(pattern=_NAME)] | None = None
    tilt: Annotated[float, Meta(ge=0, le=90)] | None = None
    azimuth: Annotated[float, Meta(ge=0, le=360)] | None = None
    api_key_env: str | None = None
    api_key_file: str | None = None

    @property
    def address(self) -> str:
        """The URL to ask. Open-Meteo serves customers, who have a key, from another host."""
        url = self.url or _FREE_URL
        return _FREE_HOST.sub(r"\1customer-", url) if self.api_key_env or self.api_key_file else url

    def inputs_of(self, stream: StreamSettings) -> list[str]:
        """Those of a subscribing stream's known inputs that come from here."""
        return [name for name in stream.known if self.variables is None or name in self.variables]


def subscribers(place: str, streams: Mapping[str, StreamSettings]) -> dict[str, StreamSettings]:
    """The streams that take their inputs from `[weather.PLACE]`. A derived plant only follows its irradiance."""
    return {name: own for name, own in streams.items() if own.known_from == place and own.irradiance is None}


def read_weather(
    document: Mapping[str, Any], folder: Path, streams: Mapping[str, StreamSettings]
) -> dict[str, WeatherSettings]:
    """Returns the places by id. Raises `GridcastError` at the first problem."""
    places = {}
    for name, table in checked_table(document.get("weather", {}), "[weather]").items():
        where = f"[weather.{name}]"
        if not isinstance(table, dict):
            raise GridcastError(f"[weather]: give the place an id, as in [weather.home], and put {name} there")
        place = places[name] = convert_table(checked_table(table, where, folder), WeatherSettings, where)
        if name in streams:
            raise GridcastError(f"{where}: a stream has the same id; rename one of them")
        if problem := _access_problem(place) or _variables_problem(place, subscribers(name, streams)):
            raise GridcastError(f"{where}: {problem}")
    return places


def _access_problem(place: WeatherSettings) -> str | None:
    if re.search(r"[@?#]", place.address):
        return "url takes neither credentials nor a query; a key goes in api_key_env or api_key_file"
    try:
        url = urlsplit(place.address)
        valid = re.fullmatch(r"https?://[!-~]+", place.address) and url.hostname and url.port != 0
    except ValueError:
        valid = False
    if not valid:
        return f"url is like {_FREE_URL}"
    shortest = Duration(1 if is_loopback(url.hostname or "") else MINUTE)
    return None if shortest <= place.every <= DAY else f"every {place.every} is not between {shortest} and 1d"


def _variables_problem(place: WeatherSettings, streams: Mapping[str, StreamSettings]) -> str | None:
    if (place.tilt is None) != (place.azimuth is None):
        return "tilt and azimuth go together; give both or neither"
    for stream, settings in streams.items():
        if not (names := place.inputs_of(settings)):
            return f"stream {stream!r} takes its inputs from here, but none of its known is among the variables"
        for name in names:
            if not re.match(_NAME, name):
                return f"{name!r}, an input of {stream!r}, is no variable of Open-Meteo's, such as temperature_2m"
            if name.startswith("global_tilted_irradiance") and place.tilt is None:
                return f"{name} needs the panels' tilt and azimuth"
    return None
