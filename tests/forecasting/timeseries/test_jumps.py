"""The arrival clock tells a wrong date from a real gap, and from a replay."""

import pytest

from gridcast.packing import pack, unpack_as
from gridcast.timeseries.jumps import GuardState, JumpGuard
from gridcast_schemas.settings import stream_settings
from tests.rig.series import DAY, HOUR, MINUTE, START


def run(stamps, arrivals):
    """The times that are admitted and those that are refused, by a guard that is restored before each tick."""
    settings, admitted, refused = stream_settings({"kind": "price"}), [], []
    guard = JumpGuard(settings)
    for seconds, arrival in zip(stamps, arrivals, strict=True):
        saved, guard = unpack_as(pack(guard.save()), GuardState), JumpGuard(settings)
        guard.load(saved)
        now, wrong = guard.admit(seconds, 1.0, arrival)
        admitted, refused = admitted + [at for at, _ in now], refused + wrong
    return admitted, refused


CLOCK = [START + 5 * MINUTE * row for row in range(400)]


@pytest.mark.parametrize("ahead", [3 * HOUR, 9 * DAY])
@pytest.mark.parametrize(("first", "count"), [(20, 2), (20, 5), (20, 350)])
def test_a_device_with_a_wrong_date_loses_only_those_ticks(first, count, ahead):
    stamps = [at + ahead * (first <= row < first + count) for row, at in enumerate(CLOCK)]
    admitted, refused = run(stamps, CLOCK)
    assert admitted == CLOCK[:first] + CLOCK[first + count :]
    assert refused == stamps[first : first + count]


def test_a_new_stream_may_boot_with_a_wrong_date():
    stamps = [at + 9 * DAY * (row < 3) for row, at in enumerate(CLOCK)]
    assert run(stamps, CLOCK) == (CLOCK[3:], stamps[:3])


def test_a_backlog_with_a_wrong_date_is_no_replay():
    stamps = [at + 9 * DAY * (20 <= row < 100) for row, at in enumerate(CLOCK)]
    assert run(stamps, [CLOCK[-1]] * 400) == (CLOCK[:20] + CLOCK[100:], stamps[20:100])


@pytest.mark.parametrize("speed", [1, 60, 1e6])
@pytest.mark.parametrize("start", [-400 * DAY, -HOUR, 0, 5 * HOUR, 20 * DAY])
def test_a_replay_with_a_gap_loses_nothing_at_any_speed_or_date(start, speed):
    stamps = [at + start + 2 * DAY * (row >= 30) for row, at in enumerate(CLOCK)]
    assert run(stamps, [START + (at - stamps[0]) / speed for at in stamps]) == (stamps, [])
