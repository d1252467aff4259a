"""Prometheus metrics, made afresh at each scrape, so that a retired stream leaves no series behind."""

from __future__ import annotations

import time
from collections.abc import Iterator
from itertools import accumulate
from typing import get_args

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from gridcast.monitoring.scorecard import RollingScores
from gridcast.postprocessing.events import event_name
from gridcast.timeseries.base_windows import Verdict
from gridcast.training.refit import Outcome
from gridcast_actors.telemetry.health import reasons_of, state_of
from gridcast_actors.telemetry.report import LATENCY_BUCKETS, StreamStatus
from gridcast_actors.telemetry.status import EngineStatus
from gridcast_schemas.messages import REJECT_CODES, Status
from gridcast_schemas.replies import Alarm, StepScores
from gridcast_services.web.fleet import states_of, worst_streams

_Series = tuple[str, str, float | None]
"""A gauge, its labels besides the stream's, and its value."""

_INTERVAL_GAUGES = {
    "picp": "Share of recent outcomes inside the interval",
    "ace": "PICP less the nominal coverage",
    "pinaw": "Mean width of the interval over the range of recent outcomes",
    "picp_uncalibrated": "PICP of the model's own interval, before calibration",
}
_STREAM_GAUGES = {
    "outcomes": "Scored outcomes behind the rolling scores",
    "skill": "1 less the median's absolute error over that of persistence",
    "reference_skill": "The same over the best of persistence, yesterday and last week",
    "rival_skill": "The same over that of the known input that the stream's rival names",
    "crps": "Mean CRPS of a step, in the stream's unit",
    "silence_seconds": "Time since the stream's last tick was read",
}
_DECISION_GAUGES = {
    "mean_bias": "The sum of the mean's errors over that of the outcomes' sizes",
    "event_said": "Mean probability that an event was given",
    "event_happened": "Share of outcomes in which it happened",
    "event_brier": "Its Brier score",
    "period_picp": "Share of periods' outcomes inside the interval",
    "path_bias": "As gridcast_mean_bias, for the peak or the total of the scenarios",
    "path_picp": "Share of peaks or totals inside the scenarios' 90% interval",
}
_SHADOW_GAUGES = {
    f"shadow_{name}": f"As gridcast_{name}, for the stream's shadow model"
    for name in ("picp", "pinaw", "outcomes", "reference_skill", "crps")
} | {"shadow_relative_crps": "The shadow's CRPS over the stream's, on the forecasts that both have scored"}
_HEALTH_GAUGES = {
    "alarm": "1 while an alarm stands; otherwise there is no series",
    "health": "1 for the stream's state, as the API and the dashboard give it",
    "health_reason": "1 for each thing that keeps the stream from being ok; otherwise there is no series",
}
# Help, label, and the label's values that start at zero, so that rate() sees their first increase.
_COUNTERS: dict[str, tuple[str, str, tuple[str, ...]]] = {
    "ticks": (
        "Ticks, by what became of them",
        "outcome",
        (*get_args(Verdict), "forwarded", "copied", "mapped", "quarantined"),
    ),
    "undeclared_inputs": ("Values of inputs that were ignored, since no stream declares their name", "", ("",)),
    "forecasts": ("Forecasts published", "status", get_args(Status)),
    "rejects": ("Messages and ticks sent to the rejects topic", "code", REJECT_CODES),
    "refits": (
        "Refits, by outcome; an overdue one is counted again when it ends",
        "outcome",
        (*get_args(Outcome), "overdue"),
    ),
    "alarms": ("Alarms that were raised", "alarm", get_args(Alarm)),
    "refit_tasks": ("Parts of a model's population that were fitted, by Ray node", "node", ()),
    "reloads": ("Reloads of the configuration", "outcome", ("applied", "refused")),
    "mqtt_messages": ("MQTT messages, by what became of them", "outcome", ("read", "retained", "ignored", "copy")),
    "tick_posts": ("Requests to POST /v1/ticks, by the status of the reply", "code", ("200", "429", "503")),
    "posted_ticks": ("Ticks that were posted over HTTP", "outcome", ("accepted", "refused")),
    "shard_restarts": ("Shards that were replaced", "", ("",)),
}


def stream_metrics(streams: dict[str, StreamStatus], worst: int | None = None) -> bytes:
    """The streams' metrics in Prometheus's text format.

    With `worst`, only so many streams have series of their own, in the order of the dashboard's list.
    """
    if worst is not None:
        streams = {name: streams[name] for name in worst_streams(streams, states_of(streams), streams, worst)}
    return _stream_series(streams).encode()


def exposition(status: EngineStatus, worst: int | None = None) -> bytes:
    """Those, and the metrics of the engine as a whole. Pass a copy of the status, which must not change meanwhile."""
    return stream_metrics(status.streams, worst) + generate_latest(_EngineMetrics(status))


def _stream_series(streams: dict[str, StreamStatus]) -> str:
    """The gauges of each stream, formatted here because the client library takes seconds over 10,000 streams."""
    lines = {
        name: [f"# HELP gridcast_{name} {description}\n# TYPE gridcast_{name} gauge\n"]
        for name, description in (
            _INTERVAL_GAUGES | _STREAM_GAUGES | _DECISION_GAUGES | _SHADOW_GAUGES | _HEALTH_GAUGES
        ).items()
    }
    now = time.time()
    for name, stream in streams.items():
        label = name.replace("\\", "\\\\").replace('"', '\\"')  # an id has no line break
        for gauge, own_labels, value in _gauges_of(stream, now):
            if value is not None:
                lines[gauge].append(f'gridcast_{gauge}{{{own_labels}stream="{label}"}} {value:.7g}\n')
    return "".join(map("".join, lines.values()))


def _gauges_of(stream: StreamStatus, now: float) -> Iterator[_Series]:
    scores, reasons = stream.scores, reasons_of(stream, now)
    silence = round(now - stream.heard, 1)
    values = scores.outcomes, scores.skill, scores.reference_skill, scores.rival_skill, scores.crps, silence
    for gauge, value in zip(_STREAM_GAUGES, values, strict=True):
        yield gauge, "", value
    for coverage, interval in scores.intervals.items():
        labels = f'coverage="{coverage}",'
        for gauge, value in zip(_INTERVAL_GAUGES, interval, strict=True):
            yield gauge, labels, value
    yield from _decision_series(scores)
    if stream.shadow:
        yield from _shadow_series(stream.shadow.scores, stream.shadow_relative_crps)
    for alarm in stream.alarms:
        yield "alarm", f'alarm="{alarm}",', 1
    yield "health", f'state="{state_of(stream, reasons)}",', 1
    for reason in reasons:
        yield "health_reason", f'reason="{reason.code}",', 1


def _shadow_series(scores: RollingScores, relative_crps: float | None) -> Iterator[_Series]:
    yield "shadow_outcomes", "", scores.outcomes
    yield "shadow_reference_skill", "", scores.reference_skill
    yield "shadow_crps", "", scores.crps
    yield "shadow_relative_crps", "", relative_crps
    for coverage, interval in scores.intervals.items():
        yield "shadow_picp", f'coverage="{coverage}",', interval.picp
        yield "shadow_pinaw", f'coverage="{coverage}",', interval.pinaw


def _decision_series(scores: RollingScores) -> Iterator[_Series]:
    """Those of steps have no label `period`."""
    by_period: dict[str, RollingScores | StepScores] = {"": scores}
    by_period |= {f'period="{name}",': own for name, own in scores.periods.items()}
    for period, own in by_period.items():
        yield "mean_bias", period, own.mean_bias
        for name, event in {event_name(each.type, each.threshold): each for each in own.events}.items():
            for score in ("said", "happened", "brier"):
                yield f"event_{score}", f'event="{name}",{period}', getattr(event, score)
    for name, periods in scores.periods.items():
        for coverage, picp in periods.picp.items():
            yield "period_picp", f'coverage="{coverage}",period="{name}",', picp
    for name, path in scores.paths.items():
        yield "path_bias", f'of="{name}",', path.bias
        yield "path_picp", f'of="{name}",', path.picp_90


class _EngineMetrics(Collector):
    """The metrics of the engine as a whole, for the Prometheus client library to format."""

    def __init__(self, status: EngineStatus) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        """Yields readiness, the numbers of streams, the counters, the lags and the latency histogram."""
        status, now = self._status, time.time()
        yield GaugeMetricFamily(
            "gridcast_ready", "1 when the servers answer and all shards commit", int(not status.problem)
        )
        yield GaugeMetricFamily("gridcast_standby", "1 while it waits, ready to take over", int(status.standing_by))
        links = GaugeMetricFamily("gridcast_mqtt_up", "1 while a connection to the MQTT broker works", labels=["role"])
        for role, problem in sorted(status.links.items()):
            links.add_metric([role], int(not problem))
        yield links
        streams = GaugeMetricFamily("gridcast_streams", "Streams, by the status of their forecast", labels=["status"])
        states = ["stale" if stream.stale(now) else stream.status for stream in status.streams.values()]
        for state in (*get_args(Status), "stale"):
            streams.add_metric([state], states.count(state))
        yield streams
        for name, (description, label, usual) in _COUNTERS.items():
            counter = CounterMetricFamily(f"gridcast_{name}", description, labels=[label] if label else [])
            for value in sorted({*usual, *(value for metric, value in status.counts if metric == name)}):
                counter.add_metric([value] if label else [], status.counts[name, value])
            yield counter
        for unit, description in (
            ("seconds", "How long the oldest message that is not yet committed has waited"),
            ("messages", "Messages not yet committed"),
        ):
            lag = GaugeMetricFamily(f"gridcast_lag_{unit}", description, labels=["topic", "partition"])
            for (topic, partition), behind in sorted(status.lags.items()):
                lag.add_metric([topic, str(partition)], getattr(behind, unit))
            yield lag
        stalled = GaugeMetricFamily(
            "gridcast_stalled_seconds",
            "How long messages have waited with none committed",
            labels=["topic", "partition"],
        )
        for (topic, partition), seconds in sorted(status.stalls().items()):
            stalled.add_metric([topic, str(partition)], seconds)
        yield stalled
        totals = accumulate(status.latencies[bound] for bound in LATENCY_BUCKETS)
        yield HistogramMetricFamily(
            "gridcast_latency_seconds",
            "From a tick's arrival on the bus until the forecast that it closes is readable",
            buckets=list(zip(map(floatToGoString, LATENCY_BUCKETS), totals, strict=True)),
            sum_value=status.latency_sum,
        )
