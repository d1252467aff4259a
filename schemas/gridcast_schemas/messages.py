"""The messages that travel on the topics, as msgspec structs.

A `Tick` goes in. A `Forecast`, made of one `Step` for each lead, comes out with its `Scenarios`, and input that cannot
be used gives a `Reject`. On the wire all are JSON, and every time has a zone. Types are checked when a message is
decoded, not when a struct is built in Python. Later releases may add fields, and decoding ignores unknown ones.

Examples
--------
Encode a tick, to send it to `gridcast.ticks.irradiance`:

>>> from datetime import UTC, datetime
>>> import msgspec
>>> from gridcast_schemas import Forecast, Reject, Scenarios, Tick
>>> msgspec.json.encode(Tick("roof-a", datetime(2026, 6, 1, 10, 1, tzinfo=UTC), 612.4))
b'{"stream":"roof-a","time":"2026-06-01T10:01:00Z","value":612.4}'

Decode a forecast, and read the 90% interval of its first step:

>>> message = '''{
...     "schema": 1, "stream": "hub", "kind": "price", "unit": "per MWh", "status": "ok", "flags": [],
...     "issued_at": "2026-06-01T10:00:00Z", "expires_at": "2026-06-01T10:05:00Z",
...     "model": {"name": "auto", "fitted_at": "2026-06-01T00:00:00Z"}, "levels": [0.05, 0.5, 0.95],
...     "steps": [{"start": "2026-06-01T10:00:00Z", "end": "2026-06-01T10:05:00Z", "mean": 60, "median": 60,
...                "quantiles": [50, 60, 70], "intervals": {"90": [50, 70]}}]
... }'''
>>> forecast = msgspec.json.decode(message, type=Forecast)
>>> forecast.steps[0].intervals["90"]
(50.0, 70.0)

Use scenarios for a question about several steps at once, such as the expected peak:

>>> message = '''{
...     "schema": 1, "stream": "hub", "issued_at": "2026-06-01T10:00:00Z", "start": "2026-06-01T10:00:00Z",
...     "granule_seconds": 300, "weights": [0.75, 0.25], "paths": [[58, 60], [66, 80]]
... }'''
>>> scenarios = msgspec.json.decode(message, type=Scenarios)
>>> sum(weight * max(path) for weight, path in zip(scenarios.weights, scenarios.paths))
65.0

Find out why a message was refused, and where it is:

>>> message = '''{
...     "schema": 1, "code": "empty", "reason": "the message has no value", "stream": null, "excerpt": "",
...     "topic": "gridcast.ticks.price", "partition": 0, "offset": 17
... }'''
>>> reject = msgspec.json.decode(message, type=Reject)
>>> reject.code, reject.topic, reject.offset
('empty', 'gridcast.ticks.price', 17)
"""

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
    "quarantined",
    "not_allowed",
)
SCHEMA = 1


def instant(seconds: float) -> datetime:
    """The time in UTC that lies `seconds` after the start of 1970."""
    return datetime.fromtimestamp(seconds, UTC)


# The docstring of each class below is also its description in the JSON contracts, so it is plain prose.
class Tick(Struct, omit_defaults=True):
    """One measurement of one stream. A null value says that the measurement is missing."""

    stream: str
    """The stream's id: 1 to 200 printable characters, with no space at either end."""
    time: Instant
    """The end of the measured interval, or its start if the stream has `label = "start"`. It must have a zone."""
    value: float | None
    """In the stream's unit. None marks a missing measurement, and still moves the stream's time on."""
    extra: dict[str, float | None] | None = None
    """The values of the stream's known inputs at `time`, by name. With them, a null value says nothing."""
    known_at: Instant | None = None
    """When this tick's content became known."""
    revised: bool = False
    """Whether the value replaces an earlier one for `time`, or fills a gap. A null then withdraws the earlier one."""


class Event(Struct):
    """The probability that a step is above or below a threshold, or ramps by more than the threshold."""

    type: Literal["above", "below", "ramp"]
    """A ramp is a move, up or down, from the newest granule's mean to the step's mean."""
    threshold: float
    """In the stream's unit."""
    probability: float
    """From 0 to 1."""


class Spike(Struct):
    """The probability that a step is above what is usual at its time of day."""

    threshold: float
    """The value above which the step counts as a spike, in the stream's unit."""
    probability: float
    """From 0 to 1."""


class Step(Struct, omit_defaults=True):
    """The forecast distribution of a stream's mean over one coming granule, or over a period, in the stream's unit."""

    start: Instant
    """The start of the granule or period, in UTC."""
    end: Instant
    """Its end, in UTC."""
    mean: float
    """The expected value, with the tails beyond the outermost levels."""
    median: float
    """The quantile at level 0.5."""
    quantiles: list[float]
    """One value for each of the forecast's `levels`, in the same order."""
    intervals: dict[str, tuple[float, float]]
    """Central intervals as `(low, high)`, by their coverage in percent, such as `"90"`."""
    events: list[Event] | None = None
    """One event for each threshold in the stream's `above`, `below` and `ramp` settings. None if there are none."""
    spike: Spike | None = None
    """The chance of a spike. None unless a spike model made the forecast."""


class ModelInfo(Struct):
    """The model that made a forecast, and the end of the data that the model was fitted on."""

    name: str
    """`warm-up` while no model serves, and `derived` for a plant that follows an irradiance stream."""
    fitted_at: Instant


class Distribution(Struct):
    """What the steps' quantiles leave out: their tails, the values that pile up, and how the steps move together."""

    tail_levels: list[float]
    """Rising levels beyond the forecast's own, below and above them."""
    tails: list[list[float]]
    """For each step, its quantiles at those levels."""
    piles: list[float]
    """Values at which the stream piles up, such as a price cap or a plant's full power. Often none."""
    above_piles: list[list[float]]
    """For each step, the probability of a value above each of those."""
    with_previous: list[float]
    """For each step but the first, the correlation of its normal score with that of the step before."""
    with_earlier: list[float]
    """The same with the sum of the normal scores of all steps before."""


class Forecast(Struct, omit_defaults=True):
    """A stream's probabilistic forecast: one step for each coming granule.

    Each step is a distribution of its own. For how the steps move together, use the scenarios.
    """

    schema: int
    """The version of the wire format, which is 1."""
    stream: str
    """The stream's id."""
    kind: Kind
    """What the stream measures: `irradiance`, `price`, `pv`, `wind` or `load`."""
    unit: str
    """The unit of the values in `steps`, such as `kW`."""
    issued_at: Instant
    """The end of the newest granule that was used, or the gate of a day-ahead stream. In UTC."""
    expires_at: Instant
    """The end of the last step, in UTC."""
    status: Status
    """`warming_up` until a model is fitted; then `ok`, or `degraded` if there is a flag."""
    flags: list[str]
    """What is wrong with the input or the model, such as `gap`, `stuck` or `model_failed`."""
    model: ModelInfo
    """The model that made this forecast."""
    levels: list[float]
    """The levels of each step's quantiles: rising, and between 0 and 1."""
    steps: list[Step]
    """One step for each lead, earliest first."""
    periods: list[Step] | None = None
    """The mean over each clock period that ends within the horizon, the running one included: shortest periods first,
    and each length earliest first. None unless the stream has the setting `periods`."""
    distribution: Distribution | None = None
    """None only in a forecast of an earlier release."""


class Scenarios(Struct, omit_defaults=True):
    """Possible futures of a stream: weighted paths over the steps of the forecast with the same `issued_at`."""

    schema: int
    """The version of the wire format, which is 1."""
    stream: str
    """The stream's id."""
    issued_at: Instant
    """The issue time of the forecast that these paths belong to, in UTC."""
    start: Instant
    """The start of the first step, in UTC."""
    granule_seconds: int
    """The length of each step, in seconds."""
    weights: list[float]
    """The probability of each path, largest first. They add up to 1, and are equal for a member of a group."""
    paths: list[list[float]]
    """Values in the stream's unit, of shape (paths, steps)."""
    group: str | None = None
    """The stream's group, if it has one. Path k of each member belongs to the same future."""


class Reject(Struct):
    """A report of a message, or of one tick in a message, that could not be used."""

    schema: int
    """The version of the wire format, which is 1."""
    code: str
    """The cause, for programs: one of `REJECT_CODES`, such as `malformed` or `misdated`."""
    reason: str
    """The cause, for people, in at most 500 characters."""
    topic: str
    """The topic that the message came on."""
    partition: int
    """The number of the message's partition."""
    offset: int | str
    """The message's offset on Kafka, its entry id on Redis Streams, or its packet id on MQTT."""
    stream: str | None
    """The stream's id, or None if it is unknown."""
    excerpt: str
    """The first 200 bytes of the message, as text. Empty if the message is no longer at hand."""
