import itertools

import numpy as np
import pytest
from msgspec.structs import replace

from gridcast.training.schedule import Schedule
from tests.rig import series
from tests.rig.series import core_of, push_all


def test_a_refit_takes_over_after_its_lag():
    issues = push_all(core_of(model="persistence", refit_every="1d", refit_lag="1h"), series.prices(6))
    takeovers = [new for old, new in itertools.pairwise(issues) if new.cutoff != old.cutoff]
    assert [issue.number - issue.cutoff for issue in takeovers if issue.status == "ok"] == [4] * 4


@pytest.mark.slow
def test_streams_refit_at_different_times():
    cutoffs = {push_all(core_of(model="persistence"), series.prices(2.2, seed=seed))[-1].cutoff for seed in range(20)}
    assert len(cutoffs) > 10


SOUND_DAYS, PER_DAY = 14, 96


def test_alarms_ask_for_one_refit_a_day_at_most():
    schedule, asked = Schedule(series.core_of().settings), []
    for number in range(1000, 1000 + 3 * PER_DAY):
        schedule.load(replace(schedule.save(), next=10**6))
        schedule.answer_alarm(number)
        asked += [number] * (schedule.save().next == number + 1)
    assert np.diff(asked).tolist() == [PER_DAY] * 2
