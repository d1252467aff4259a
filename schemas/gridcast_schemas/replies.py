"""What the HTTP routes give besides the topics' own messages."""

from __future__ import annotations

from typing import Literal

from msgspec import Struct

from gridcast_schemas.messages import Instant, Kind, ModelInfo, Scenarios, Status

Alarm = Literal["coverage", "coverage_uncalibrated", "skill"]
State = Literal["stale", "alarm", "degraded", "warming_up", "ok"]
"""The gravest that applies to a stream, gravest first."""


class Health(Struct):
    status: str


class Problem(Struct):
    detail: str


class Coverage(Struct):
    """Rolling scores of one interval, as fractions."""

    picp: float
    ace: float
    pinaw: float | None
    picp_uncalibrated: float


class StreamSummary(Struct):
    stream: str
    kind: Kind
    unit: str
    status: Status
    stale: bool
    flags: list[str]
    issued_at: Instant | None
    model: ModelInfo | None
    outcomes: int
    intervals: dict[str, Coverage]
    skill: float | None
    state: State
    alarms: list[Alarm]
    silence_seconds: float
    derived_from: str | None


class StreamList(Struct):
    streams: list[StreamSummary]
    matching: int
    """Before `offset` and `limit`."""
    states: dict[State, int]
    """Of all streams."""
    ready: bool


class JointScenarios(Struct):
    """Path k of each member belongs to the same future."""

    group: str
    members: dict[str, Scenarios]
    missing: list[str]
    """Members without a current forecast."""


class EmhassParameters(Struct, omit_defaults=True):
    """Runtime parameters for EMHASS: watts and currency per kWh, by the start of each step."""

    optimization_time_step: int
    prediction_horizon: int
    pv_power_forecast: dict[str, float] | None = None
    load_power_forecast: dict[str, float] | None = None
    load_cost_forecast: dict[str, float] | None = None
    prod_price_forecast: dict[str, float] | None = None
