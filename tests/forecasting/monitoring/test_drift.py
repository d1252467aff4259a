import numpy as np
import pytest

from gridcast.monitoring.detail import describe
from gridcast.monitoring.observer import Observer
from gridcast.pipeline.rolling.saving import RollingSaver
from tests.rig import series

SOUND_DAYS, PER_DAY = 14, 96


class Alarms(Observer):
    def __init__(self):
        super().__init__()
        self.changes = []

    def alarmed(self, alarm, raised):
        self.changes.append((alarm, raised))


def watched(**settings):
    core = series.core_of(model="persistence", refit_every="30d", **settings)
    core.observer = Alarms()
    return core


@pytest.fixture
def ticks():
    """Noisy for one day."""
    ticks = series.prices(SOUND_DAYS + 6)
    ticks.values[SOUND_DAYS * PER_DAY : (SOUND_DAYS + 1) * PER_DAY] += np.random.default_rng(0).normal(0, 200, PER_DAY)
    return ticks


def days(ticks, start, stop):
    return series.part(ticks, round(start * PER_DAY), round(stop * PER_DAY))


@pytest.mark.slow
def test_a_fault_raises_an_alarm_which_clears_after_it(ticks):
    core = watched()
    series.push_all(core, days(ticks, 0, SOUND_DAYS))
    assert not core.observer.changes
    series.push_all(core, days(ticks, SOUND_DAYS, SOUND_DAYS + 0.5))
    assert ("coverage_uncalibrated", True) in core.observer.changes
    series.push_all(core, days(ticks, SOUND_DAYS + 0.5, 99))
    assert not core.online.scorecard.drift.alarms and not core.observer.changes[-1][1]
    assert "coverage_uncalibrated cleared" in [
        text for _, _, text in describe(core.settings, core.online.scorecard)["notes"]
    ]


@pytest.mark.slow
def test_an_alarm_brings_a_refit_forward_and_survives_a_snapshot(ticks):
    plain, eager, restored = watched(), watched(refit_on_alarm=True), watched(refit_on_alarm=True)
    for core in (plain, eager):
        series.push_all(core, days(ticks, 0, SOUND_DAYS))
    RollingSaver(restored).restore(RollingSaver(eager).changes(complete=True)[0])
    slow, quick, again = (
        series.push_all(core, days(ticks, SOUND_DAYS, SOUND_DAYS + 0.7)) for core in (plain, eager, restored)
    )
    assert quick[-1].cutoff > quick[0].number > slow[-1].cutoff
    assert series.essence(again) == series.essence(quick)
    assert repr(describe(restored.settings, restored.online.scorecard)) == repr(
        describe(eager.settings, eager.online.scorecard)
    )


def test_the_dashboard_s_figures_are_those_of_the_published_forecasts():
    core, ticks = watched(score_window="30d"), series.prices(6)
    issues = series.push_all(core, ticks)
    outcome = dict(zip((ticks.seconds // 900).tolist(), ticks.values.astype(np.float32), strict=True))
    audited = [each for each in issues[:-4] if core.online.audit.is_due(each.number)]
    assert len(audited) == pytest.approx(len(issues) / 4, abs=3)
    pairs = [(outcome.get(each.number + lead), row) for each in audited for lead, row in enumerate(each.quantiles, 1)]
    below = np.mean([value <= row.astype(np.float32) for value, row in pairs if value is not None], axis=0)
    detail = describe(core.settings, core.online.scorecard)
    assert detail["reliability"] == pytest.approx(below)
    assert detail["outcomes"] == pytest.approx(ticks.values[-96:])
    assert detail["first_lead"][-1] == pytest.approx(issues[-2].quantiles[0, [2, 11, 20]])
    assert detail["last_lead"][-1] == pytest.approx(issues[-5].quantiles[3, [2, 11, 20]])
