"""The settings of one stream. docs/configuration.md gives the reason for each default."""

from gridcast_schemas.settings.fields import (
    CHECK_NAMES,
    DEFAULT_LEVELS,
    LARGEST,
    PERCENTILES,
    CheckName,
    Number,
    Positive,
    StreamSettings,
    interval_levels,
)
from gridcast_schemas.settings.from_table import (
    DAY_AHEAD_DEFAULTS,
    DEFAULT_GRANULES,
    DEFAULT_UNITS,
    ENGINE_ONLY,
    check_alone,
    check_kind,
    stream_settings,
)
from gridcast_schemas.settings.rules import MAX_LEADS, MAX_LEVELS, MAX_WINDOW_GRANULES, timezone_problem

__all__ = [
    "CHECK_NAMES",
    "DAY_AHEAD_DEFAULTS",
    "DEFAULT_GRANULES",
    "DEFAULT_LEVELS",
    "DEFAULT_UNITS",
    "ENGINE_ONLY",
    "LARGEST",
    "MAX_LEADS",
    "MAX_LEVELS",
    "MAX_WINDOW_GRANULES",
    "PERCENTILES",
    "CheckName",
    "Number",
    "Positive",
    "StreamSettings",
    "check_alone",
    "check_kind",
    "interval_levels",
    "stream_settings",
    "timezone_problem",
]
