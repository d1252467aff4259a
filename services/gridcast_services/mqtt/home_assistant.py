"""A forecast as a home automation system wants it: flat values for now, and Home Assistant's MQTT discovery."""

from __future__ import annotations

import hashlib
import re
from itertools import accumulate
from typing import Any

import msgspec

from gridcast_schemas.config import Config
from gridcast_schemas.messages import Forecast, Step

_COVERAGE = 90
_STATE_BYTES = 15_500
"""Home Assistant records no attributes that pass 16,384 bytes together with its own."""
_SENSORS = {"median": "forecast", "low": "forecast low", "high": "forecast high", "status": "forecast status"}
_DEVICE_CLASSES = {"W": "power", "kW": "power", "MW": "power", "W/m²": "irradiance"}
EXPIRED = {"status": "expired"}
"""The state of a stream that has no current forecast."""


def state_of(forecast: Forecast, now: float) -> tuple[dict[str, Any], float | None]:
    """The values of the first step that has not ended at `now`, and when that step ends."""
    steps = [step for step in forecast.steps if step.end.timestamp() > now]
    if not steps:
        return EXPIRED, None
    coverage = min(steps[0].intervals, key=lambda each: abs(float(each) - _COVERAGE), default=None)
    rows = [_row(step, coverage) for step in steps]
    about = {"status": forecast.status, "flags": forecast.flags, "issued_at": forecast.issued_at, "unit": forecast.unit}
    state = about | {"coverage": coverage and float(coverage), **rows[0]}
    sizes = accumulate((len(msgspec.json.encode(row)) + 1 for row in rows), initial=len(msgspec.json.encode(state)))
    fitting = sum(size <= _STATE_BYTES for size in sizes) - 1
    return state | {"steps": rows[:fitting]}, steps[0].end.timestamp()


def _row(step: Step, coverage: str | None) -> dict[str, Any]:
    low, high = step.intervals[coverage] if coverage else (None, None)
    return {"start": step.start, "end": step.end, "median": step.median, "low": low, "high": high}


def sensor_topics(config: Config, stream: str) -> dict[str, str]:
    """By field of the state: the topic on which Home Assistant discovers the sensor for that field."""
    return {field: f"{_node(config)}{_slug(stream)}_{field}/config" for field in _SENSORS}


def sensors(config: Config, stream: str, unit: str) -> dict[str, dict[str, Any]]:
    """By topic: the discovery messages of a stream's sensors, which share one device."""
    device, state = f"{_slug(config.engine.prefix)}_{_slug(stream)}", config.names.mqtt_state(stream)
    unit, found = unit.replace("W/m2", "W/m²"), {}
    for field, topic in sensor_topics(config, stream).items():
        sensor: dict[str, Any] = {
            "name": _SENSORS[field],
            "unique_id": f"{device}_{field}",
            "device": {"identifiers": [device], "name": f"{config.engine.prefix} {stream}", "manufacturer": "gridcast"},
            "state_topic": state,
            "value_template": f"{{{{ value_json.get('{field}') }}}}",
            "availability": [{"topic": config.names.mqtt_status}],
        }
        if field != "status":
            current = "{{ 'offline' if value_json.status == 'expired' else 'online' }}"
            sensor["availability"].append({"topic": state, "value_template": current})
            sensor |= {"availability_mode": "all", "unit_of_measurement": unit}
            sensor |= {"device_class": _DEVICE_CLASSES[unit]} if unit in _DEVICE_CLASSES else {}
        found[topic] = sensor | ({"json_attributes_topic": state} if field == "median" else {})
    return found


def is_own_topic(config: Config, topic: str) -> bool:
    """Whether a topic is that of one of this engine's discovery messages."""
    return topic.endswith("/config") and topic.startswith(_node(config))


def _node(config: Config) -> str:
    assert config.mqtt
    return f"{config.mqtt.discovery_prefix}/sensor/{_slug(config.engine.prefix)}/"


def _slug(name: str) -> str:
    """A name in the few characters that discovery allows. A hash keeps apart those that had others."""
    plain = re.sub(r"[^A-Za-z0-9-]", "_", name)
    return plain if "_" not in plain else f"{plain}_{hashlib.sha256(name.encode()).hexdigest()[:12]}"
