"""What the HTTP routes give besides the topics' own messages."""

from __future__ import annotations

from typing import Literal

from msgspec import Struct

from gridcast_schemas.messages import Instant, Kind, ModelInfo, Scenarios, Status

Alarm = Literal["coverage", "coverage_uncalibrated", "skill", "level"]
Naive = Literal["persistence", "yesterday", "last_week"]
"""The forecasts that need no model. The reference is the best of them so far, lead by lead."""
State = Literal["stale", "alarm", "degraded", "warming_up", "ok"]
"""A stream's condition in one word: the first of these that applies, so the gravest."""
Cause = Literal["closed", "limit", "scale_change", "fault", "stuck", "dark", "reversed_sign"]
"""Why there is a span. The first two are the user's plans, and the others are what a check has concluded."""


class Health(Struct, omit_defaults=True):
    """The reply of a health or readiness probe: `ok`, or why the engine is not ready."""

    status: str
    reading_history: int = 0
    """How many streams are reading their history file, if any are. The others are served meanwhile."""


class Problem(Struct):
    """Why a request failed."""

    detail: str


class Refused(Struct):
    """One posted tick that was not put on the bus, or a whole body that could not be read."""

    index: int
    """The tick's place in the array, from 0."""
    code: str
    """The cause, for programs, as in a reject."""
    reason: str
    """The cause, for people."""
    stream: str | None


class Receipt(Struct):
    """What became of posted ticks."""

    accepted: int
    """How many are on the bus."""
    refused: list[Refused]


class Coverage(Struct):
    """Rolling scores of one prediction interval, as fractions."""

    picp: float
    """The share of outcomes that fell inside the interval."""
    ace: float
    """`picp` less the nominal coverage."""
    pinaw: float | None
    """The interval's mean width, divided by the range of the outcomes."""
    picp_uncalibrated: float
    """`picp` of the model's own interval, before calibration."""


class EventScore(Struct):
    """How one event's probabilities have held. In a reliable stream, `said` and `happened` are close."""

    type: Literal["above", "below", "ramp"]
    threshold: float
    said: float
    """The mean probability."""
    happened: float
    """The share of outcomes in which it happened."""
    brier: float


class StepScores(Struct):
    """Rolling scores of the forecasts for periods of one length."""

    outcomes: int
    mean_bias: float | None
    """The sum of the mean's errors over that of the outcomes' sizes."""
    picp: dict[str, float]
    """The share of outcomes inside each interval, by its coverage."""
    events: list[EventScore]


class PathScore(Struct):
    """Rolling scores of the scenarios' peak, or of their total, over the horizon."""

    outcomes: int
    bias: float | None
    """The sum of the errors of its expected value, over that of the outcomes' sizes."""
    picp_90: float
    """The share of outcomes inside its 90% interval."""


class Reason(Struct):
    """One thing that keeps a stream from being `ok`."""

    code: str
    """`quarantined`, `reading_history`, `no_ticks`, `stale`, `silent`, `ticks_behind`, `late_ticks`, `member_late`,
    `poor_skill`, `warming_up`, an alarm or a flag."""
    state: State
    """The state that it alone would give the stream."""
    text: str
    """A sentence for people. Its wording may change."""


class ShadowScores(Struct):
    """The rolling scores of a stream's shadow model, in the form of the stream's own."""

    model: str | None
    """What made its newest forecast, or None before the first."""
    state: State
    outcomes: int
    intervals: dict[str, Coverage]
    skill: float | None
    reference_skill: float | None
    crps: float | None = None
    relative_crps: float | None = None
    """Its CRPS over the stream's, on the forecasts that both have scored. Below 1, the shadow is better."""


class SpanSummary(Struct):
    """A stretch of time that the user has a plan for, or that a check has concluded something about."""

    id: int
    """What to withdraw it by."""
    cause: Cause
    start: Instant
    end: Instant | None
    """None while a change of scale lasts."""
    text: str
    """A sentence for people. Its wording may change."""
    minimum: float | None = None
    maximum: float | None = None
    """The limits of a plan, in the stream's unit."""
    factor: float | None = None
    """Of a change of scale: its values over the earlier ones."""


class StreamSummary(Struct):
    """One stream's state, alarms, model and rolling scores."""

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
    reference_skill: float | None = None
    """1 less the median's absolute error over that of the reference."""
    reference: dict[Naive, int] = {}
    """At how many leads the reference now is each naive forecast."""
    reasons: list[Reason] = []
    """Why `state` is not `ok`, gravest first."""
    shadow: ShadowScores | None = None
    spans: list[SpanSummary] = []
    """Its plans, and what its checks have concluded."""
    rival_skill: float | None = None
    """1 less the median's absolute error over that of the input that the setting `rival` names."""
    mean_bias: float | None = None
    """The sum of the mean's errors over that of the outcomes' sizes. Above 0, the mean has been too high."""
    events: list[EventScore] = []
    paths: dict[str, PathScore] = {}
    """Of the scenarios' `peak` and `total`."""
    periods: dict[str, StepScores] = {}
    """By the length of each of the stream's periods, such as `30min`."""
    crps: float | None = None
    """The mean CRPS of a step, in the stream's unit."""


class StreamList(Struct):
    """One page of the streams that match a query, and counts for the whole engine."""

    streams: list[StreamSummary]
    matching: int
    """How many streams match, before `offset` and `limit` are applied."""
    states: dict[State, int]
    """How many streams are in each state, whether or not they match."""
    ready: bool


class JointScenarios(Struct):
    """The latest scenarios of a group's members. Path k of each member belongs to the same future."""

    group: str
    members: dict[str, Scenarios]
    missing: list[str]
    """Members without a current forecast."""


class Spread(Struct):
    """The distribution of one number."""

    mean: float
    quantiles: list[float]
    """One for each of the reply's `levels`."""


class ThresholdAnswer(Struct):
    """What passes one threshold."""

    threshold: float
    probability: float
    """That at least one step passes it."""
    payoff: float
    """The expected amount by which a step passes it, as a mean over the steps: that of a cap, or of a floor."""


class PathAnswers(Struct):
    """Answers about some steps of one forecast together, in the stream's unit."""

    stream: str
    unit: str
    issued_at: Instant
    status: Status
    flags: list[str]
    start: Instant
    end: Instant
    steps: int
    """How many steps, or periods, lie from `start` to `end`."""
    levels: list[float]
    peak: Spread
    total: Spread
    """Of the sum of the steps' values."""
    above: list[ThresholdAnswer]
    below: list[ThresholdAnswer]


class EmhassParameters(Struct, omit_defaults=True):
    """Runtime parameters for EMHASS: watts and currency per kWh, by the start of each step."""

    optimization_time_step: int
    prediction_horizon: int
    pv_power_forecast: dict[str, float] | None = None
    load_power_forecast: dict[str, float] | None = None
    load_cost_forecast: dict[str, float] | None = None
    prod_price_forecast: dict[str, float] | None = None
    pv_power_forecast_p10: dict[str, float] | None = None
    method_ts_round: Literal["first"] | None = None
    """Has EMHASS begin with the step that is under way, as these series do."""
