"""What becomes of known inputs once too many wait. All are simulated."""

from collections import Counter

import numpy as np
import pytest

from gridcast import Stream
from gridcast.backtesting.walk import Walk
from gridcast.pipeline.tick import StreamTick
from gridcast.timeseries import daily_history, known_inputs
from gridcast.timeseries.series import Recording
from gridcast_schemas.messages import instant
from tests.rig import series
from tests.rig.series import DAY, HOUR, START

ROOM = 100
SITE = {"granule": "1h", "horizon": "3h", "known": ["wind"], "model": "persistence"}


@pytest.fixture(autouse=True)
def little_room(monkeypatch):
    for module in (known_inputs, daily_history):
        monkeypatch.setattr(module, "MAX_OPEN_TICKS", ROOM)


def wind(hour, known_at):
    return StreamTick(START + hour * HOUR, None, {"wind": 1.0 + hour % 7}, known_at)


def flags_of(core, hours):
    issues = series.push_all(core, (START + HOUR * np.array(hours), 5.0 + np.array(hours) % 5))
    return Counter(flag for issue in issues for flag in issue.flags)


def test_inputs_that_are_sent_first_are_kept_or_counted_as_overflow():
    core = series.core_of("load", **SITE)
    for hour in range(1, 3 * ROOM + 1):
        core.expect(wind(hour, START + (hour - 3) * HOUR))
    assert core.observer.ticks == {"accepted": ROOM, "overflow": 2 * ROOM}
    assert core.observer.dropped_input == START + (ROOM + 1) * HOUR
    assert not flags_of(core, range(1, ROOM - 3))["missing_input"]


def test_far_inputs_give_way_to_those_of_the_next_hours():
    core = series.core_of("load", **SITE)
    for hour in [*range(1000, 1000 + ROOM), *range(1, 20)]:
        core.expect(wind(hour, START))
    assert not flags_of(core, range(1, 16))["missing_input"]
    assert core.observer.dropped_input == START + (1000 + ROOM - 19) * HOUR


def test_a_silent_stream_keeps_its_newest_live_inputs():
    core = series.core_of("load", **SITE)
    for hour in range(1, 3 * ROOM):
        sent = START + (hour - 3) * HOUR
        core.expect(wind(hour, sent), arrival=sent)
    assert not flags_of(core, range(3 * ROOM - 20, 3 * ROOM - 4))["missing_input"]


def test_a_day_ahead_stream_drops_its_farthest_inputs_first():
    core = series.day_core()
    for hour in [*range(1000, 1000 + ROOM), *range(24)]:
        core.push(wind(hour, None))
    assert {seconds for _, _, seconds, _ in core.history.save().ahead} >= {START + hour * HOUR for hour in range(24)}
    assert core.observer.dropped_input == START + (1000 + ROOM - 24) * HOUR


def test_a_backtest_uses_any_number_of_inputs_that_were_known_from_the_start(monkeypatch):
    monkeypatch.setattr(known_inputs, "MAX_OPEN_TICKS", 300)  # more than a walk takes at once
    ticks = series.prices(20, HOUR)
    recording = Recording(ticks, {"wind": 1 + np.arange(480.0) % 7}, {"wind": np.full(480, START - DAY)})
    walk = Walk(series.core_of("load", **SITE).settings, recording)
    list(walk.batches())
    assert walk.dropped_input is None and walk.flags["missing_input"] <= 3


def test_a_stream_in_python_warns_once_and_names_the_time():
    stream = Stream("site", kind="load", **SITE)
    with pytest.warns(UserWarning, match="inputs for 2025-06-06 05:00 UTC were dropped") as caught:
        for hour in range(1, ROOM + 9):
            stream.push(instant(START + hour * HOUR), None, extra={"wind": 1})
    assert len(caught) == 1
