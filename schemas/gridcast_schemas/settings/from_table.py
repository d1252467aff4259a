"""Turns a user's table into a stream's settings, with the defaults that depend on other settings."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import msgspec

from gridcast_schemas.durations import DAY, HOUR, Duration
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.messages import KINDS
from gridcast_schemas.settings.fields import StreamSettings, interval_levels
from gridcast_schemas.settings.rules import MAX_LEADS, first_problem
from gridcast_schemas.tables import convert_table, error_at, unknown_name

DEFAULT_GRANULES = {"irradiance": "10min", "price": "5min", "pv": "10min", "wind": "10min", "load": "15min"}
DEFAULT_UNITS = {"irradiance": "W/m2", "price": "per MWh", "pv": "kW", "wind": "kW", "load": "kW"}
DAY_AHEAD_DEFAULTS = {"granule": "1h", "window": "1456d", "refit_every": "1d", "score_window": "28d"}
_DEFAULT_WINDOW_GRANULES = 26_000

ENGINE_ONLY = ("known_from", "ticks_from", "shadow", "sum")
"""The settings that tie a stream to others."""


def check_kind(kind: object, where: str = "") -> None:
    """Raises `GridcastError` unless `kind` is a kind of stream. The message starts with `where`."""
    if kind not in KINDS:
        problem = "kind is missing" if kind is None else unknown_name("kind", str(kind), KINDS)
        raise error_at(where, problem)


def check_alone(table: Mapping[str, Any]) -> None:
    """Raises `GridcastError` for a setting that only an engine with other streams can follow."""
    for name in ENGINE_ONLY:
        if table.get(name) is not None:
            raise GridcastError(f"{name} is for the engine's configuration, where a stream has others beside it")


def stream_settings(table: Mapping[str, Any], where: str = "") -> StreamSettings:
    """Checks a user's settings for one stream, and fills in the defaults.

    Raises `GridcastError` at the first problem. The message starts with `where`, such as `[streams.hub]`.
    """
    check_kind(table.get("kind"), where)
    kind = table["kind"]
    by_kind = {"granule": DEFAULT_GRANULES[kind], "unit": DEFAULT_UNITS[kind]}
    by_kind |= {"refit_every": "2d"} if kind == "price" else {}
    by_kind |= DAY_AHEAD_DEFAULTS if table.get("day_ahead") else {}
    given = convert_table({**by_kind, **table}, StreamSettings, where)
    if given.granule == 0 or DAY % given.granule:
        problem: str | None = f"granule {given.granule} does not divide a day"
    else:
        given = _completed(given, table)
        problem = first_problem(given)
    if problem:
        raise error_at(where, problem)
    return given


def _completed(given: StreamSettings, table: Mapping[str, Any]) -> StreamSettings:
    bounds = [level for coverage in given.coverages for level in interval_levels(coverage)]
    changes: dict[str, Any] = {
        "levels": tuple(sorted({0.5, *bounds, *(round(level, 6) for level in given.levels)})),
        "coverages": tuple(sorted(set(given.coverages))),
        "periods": tuple(sorted(set(given.periods))),
    }
    if given.sampling in ("hold", "counter"):  # a held value begins its span, and a reading ends its interval
        changes["label"] = "start" if given.sampling == "hold" else "end"
    if given.day_ahead:
        auction = given.kind == "price" if given.auction is None else given.auction
        return msgspec.structs.replace(given, **changes, horizon=Duration(DAY), auction=auction)
    if "horizon" not in table:
        changes["horizon"] = Duration(min(-(-max([HOUR, *given.periods]) // given.granule), MAX_LEADS) * given.granule)
    if "window" not in table:
        days = min(max(_DEFAULT_WINDOW_GRANULES // given.per_day, 3), 365)
        changes["window"] = Duration(days * DAY)
    return msgspec.structs.replace(given, **changes)
