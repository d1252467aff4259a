import json
from datetime import UTC, datetime
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridcast_schemas.config_file import build_config
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.feeds import map_ticks
from gridcast_schemas.messages import Tick
from gridcast_schemas.ticks import Refusal

TEN = datetime(2026, 6, 1, 10, tzinfo=UTC)


def mapped(message, **table):
    feed = build_config({"feeds": {"x": {"topic": "t", "kind": "price", "stream": "a"} | table}}, Path()).feeds["x"]
    return map_ticks(feed, message if isinstance(message, bytes) else json.dumps(message).encode())


def test_items_take_missing_fields_from_the_message_around_them():
    message = {
        "at": TEN.timestamp() * 1000,
        "site": "s",
        "m": {"rows": [{"id": 1, "w": ["1500"]}, {"id": 2}, {"id": 3, "w": [None]}]},
    }
    one, two, three = mapped(
        message, items="m.rows", stream="{site}/{id}", time="at", time_unit="ms", value="w.0", scale=0.001
    )
    assert (one, three) == (Tick("s/1", TEN, 1.5), Tick("s/3", TEN, None))
    assert two == Refusal("malformed", "it has no field 'w.0'", "s/2")


def test_a_time_without_a_zone_is_in_the_feed_s():
    assert mapped({"time": "2026-06-01 12:00", "value": 1}, timezone="Europe/Berlin") == [Tick("a", TEN, 1.0)]


@pytest.mark.parametrize(
    ("message", "table", "cause"),
    [
        (b"{", {}, "truncated"),
        ({"time": "2026-06-01 12:00", "value": 1}, {}, "has no zone"),
        ({"time": "2026-10-25 02:30", "value": 1}, {"timezone": "Europe/Berlin"}, "twice or never"),
        ({"time": 1780308000, "value": 1}, {}, "see time_unit"),
        ({"time": 1780308000, "value": 1}, {"time_unit": "ms"}, "a count of ms"),
        ({"time": 1780308000000, "value": 1}, {"time_unit": "s"}, "a count of s"),
        ({"time": TEN.isoformat(), "value": True}, {}, "not a number"),
        ({"time": TEN.isoformat(), "value": 1, "id": {}}, {"stream": "{id}"}, "neither text"),
        ({"time": TEN.isoformat(), "value": 1, "id": "a\n"}, {"stream": "{id}"}, "control character"),
    ],
)
def test_what_cannot_be_mapped_is_refused_with_its_cause(message, table, cause):
    [refusal] = mapped(message, **table)
    assert cause in refusal.reason


_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from(["time", "value", "id"]), inner),
)


@given(_JSON, st.sampled_from([{}, {"time_unit": "s"}, {"items": "value"}]))
def test_no_message_raises(message, table):
    assert all(isinstance(each, Tick | Refusal) for each in mapped(message, stream="{id}", **table))


def test_a_feed_cannot_read_the_engine_s_own_topics():
    with pytest.raises(GridcastError, match="own topics"):
        mapped({}, topic="gridcast.ticks.price")


def test_a_schema_registry_header_is_passed_over_if_json_follows():
    header, message = b"\0\0\0\0\x07", {"time": TEN.isoformat(), "value": 3}
    assert mapped(header + json.dumps(message).encode()) == [Tick("a", TEN, 3)]
    assert "Avro" in mapped(header + b"\x02a\x06")[0].reason


def test_fields_become_known_inputs_with_or_without_a_value():
    rows = [{"air": {"t": "21.5"}, "w": None}, {"value": 2, "w": 7}, {"value": 2}, {"w": "calm"}, {}]
    message = {"time": TEN.isoformat(), "run": "2026-06-01T06:00:00Z", "rows": rows}
    table = {"items": "rows", "extra": {"temperature": "air.t", "wind": "w"}, "known_at": "run", "scale": 10}
    *ticks, unreadable, empty = mapped(message, **table)
    expected = [(None, {"temperature": 21.5, "wind": None}), (20, {"wind": 7}), (20, None)]
    assert ticks == [Tick("a", TEN, value, extra, TEN.replace(hour=6)) for value, extra in expected]
    assert unreadable.reason == "field 'w' is not a number: 'calm'"
    assert empty.reason == "it has none of the fields 'value', 'air.t', 'w'"


@pytest.mark.parametrize(
    ("table", "marks"),
    [
        ({}, [True, False, False]),
        ({"revised": "state.final"}, [False, True, False]),
        ({"revised": True}, [True] * 3),
        ({"revised": False}, [False] * 3),
    ],
)
def test_a_feed_says_which_items_are_revisions(table, marks):
    items = [{"revised": True}, {"state": {"final": 1}}, {"revised": False, "state": {"final": 0}}]
    ticks = mapped([{"time": TEN.isoformat(), "value": 1} | each for each in items], **table)
    assert [tick.revised for tick in ticks] == marks
