"""What travels on the topics. docs/wire-format.md describes every field."""

from __future__ import annotations

from datetime import UTC, datetime
from typing import Annotated, Literal, get_args

from msgspec import Meta, Struct

Kind = Literal["irradiance", "price", "pv", "wind", "load"]
Status = Literal["ok", "warming_up", "degraded"]
Instant = Annotated[datetime, Meta(tz=True)]

KINDS: tuple[Kind, ...] = get_args(Kind)
REJECT_CODES = (
    "empty",
    "too_large",
    "malformed",
    "stream_id",
    "misdated",
    "wrong_kind",
    "unlisted",
    "too_many_streams",
)
SCHEMA = 1


def instant(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


class Tick(Struct, omit_defaults=True):
    """One measurement. A null value says that the measurement is missing."""

    stream: str
    time: Instant
    value: float | None
    extra: dict[str, float | None] | None = None
    known_at: Instant | None = None


class Event(Struct):
    """The probability that a step is above or below a threshold, or ramps by more than it."""

    type: Literal["above", "below", "ramp"]
    threshold: float
    probability: float


class Spike(Struct):
    """The probability that a step is above what is usual at its time of day."""

    threshold: float
    probability: float


class Step(Struct, omit_defaults=True):
    """The distribution of the mean over one coming granule."""

    start: Instant
    end: Instant
    mean: float
    median: float
    quantiles: list[float]
    intervals: dict[str, tuple[float, float]]
    events: list[Event] | None = None
    spike: Spike | None = None


class ModelInfo(Struct):
    """The model that served, and the end of the data that it was fitted on."""

    name: str
    fitted_at: Instant


class Forecast(Struct):
    """What a stream expects of its coming granules."""

    schema: int
    stream: str
    kind: Kind
    unit: str
    issued_at: Instant
    expires_at: Instant
    status: Status
    flags: list[str]
    model: ModelInfo
    levels: list[float]
    steps: list[Step]


class Scenarios(Struct, omit_defaults=True):
    """Weighted paths over the steps of the forecast with the same `issued_at`."""

    schema: int
    stream: str
    issued_at: Instant
    start: Instant
    granule_seconds: int
    weights: list[float]
    paths: list[list[float]]
    group: str | None = None


class Reject(Struct):
    """A message, or one tick in it, that could not be used."""

    schema: int
    code: str
    reason: str
    topic: str
    partition: int
    offset: int | str
    stream: str | None
    excerpt: str
