"""The settings of a stream that is a weighted sum of others."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from gridcast_schemas.durations import Duration
from gridcast_schemas.settings import LARGEST, StreamSettings, stream_settings
from gridcast_schemas.tables import error_at, unknown_name

OF_THE_MEMBERS = ("sampling", "max_silence", "scale")
"""These say what a tick is, and a sum has no ticks of its own."""
SHARED_WITH_MEMBERS = ("kind", "timezone", "label", "granule", "granule_offset", "day_ahead", "gate", "auction", "unit")
"""A backtest with no configuration gives its members these of the sum's settings."""
_FROM_THE_FIRST = ("timezone", "holidays", "day_ahead")
_OF_A_DAY_AHEAD_SUM = ("gate", "auction")


def member_names(table: Mapping[str, Any], known: Mapping[str, Any], where: str = "") -> list[str]:
    """The members that the setting `sum` names. Raises `GridcastError` unless all are among `known`."""
    if not (isinstance(table["sum"], Mapping) and table["sum"]):
        raise error_at(where, "sum gives each member a weight, as in {load = 1, pv = -1}")
    for name in table["sum"]:
        if name not in known:
            raise error_at(where, f"sum: {unknown_name('member', str(name), map(str, known))}")
    return list(table["sum"])


def kind_of(members: Mapping[str, StreamSettings]) -> str:
    """The kind of a sum that names none: a load if any member is one, or else that of the first."""
    kinds = [each.kind for each in members.values()]
    return "load" if "load" in kinds else kinds[0]


def sum_settings(
    table: Mapping[str, Any], members: Mapping[str, StreamSettings], defaults: Mapping[str, Any] = {}, where: str = ""
) -> StreamSettings:
    """Checks the settings of a sum. What its `table` leaves out comes from its members, and then from `defaults`."""
    for name in table.keys() & {*OF_THE_MEMBERS, "irradiance", "ticks_from"}:
        raise error_at(where, f"a sum has no ticks of its own, so it takes no {name}")
    first = next(iter(members.values()))
    granule = Duration(math.lcm(*(each.granule for each in members.values())))
    taken = {name: getattr(first, name) for name in _FROM_THE_FIRST}
    taken |= {"kind": kind_of(members), "unit": first.published_unit, "granule": granule}
    taken["granule_offset"] = first.granule_offset
    if table.get("day_ahead", first.day_ahead):
        taken |= {name: getattr(first, name) for name in _OF_A_DAY_AHEAD_SUM if first.day_ahead}
    elif not first.day_ahead and "granule" not in table:
        taken["horizon"] = Duration(-(-first.horizon // granule) * granule)
    whole = {name: value for name, value in defaults.items() if name not in OF_THE_MEMBERS} | taken | dict(table)
    if "periods" in table and "horizon" not in table:
        whole.pop("horizon", None)  # its default makes room for them
    settings = stream_settings(whole, where)
    assert settings.sum
    for name, member in members.items():
        _check_member(settings, name, member, where)
    # A difference has no floor, and may rightly rest at 0 while both members move.
    changes: dict[str, Any] = {"skip_checks": tuple(sorted({*settings.skip_checks, "stuck"}))}
    if settings.minimum is None and min(settings.sum.values()) < 0:
        changes["minimum"] = -LARGEST
    return stream_settings(whole | changes, where)


def _check_member(settings: StreamSettings, name: str, member: StreamSettings, where: str) -> None:
    assert settings.sum
    if member.irradiance:
        problem = "is derived from irradiance, and never measured"
    elif not settings.sum[name]:
        problem = "has a weight of 0"
    elif settings.granule % member.granule or (settings.end_of(0) - member.end_of(0)) % member.granule:
        problem = f"has granules of {member.granule}, which do not fit into the sum's, of {settings.granule}"
    else:
        return
    raise error_at(where, f"sum: {name!r} {problem}")
