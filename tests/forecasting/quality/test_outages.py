"""An outage leaves a stream no surer of itself than it was. All series are simulated."""

import numpy as np
import pytest

from gridcast_schemas.commands import Plan
from tests.rig.damage import SERIES, causes, core_of, during, issued, push, restarted, scaled
from tests.rig.series import DAY, START, assert_sound, essence, part

pytestmark = pytest.mark.slow
PER_DAY = 48


def with_outage(kind, first_day, last_day):
    ticks = SERIES[kind](last_day + 1)
    return scaled(ticks, during(ticks, first_day, last_day), 0)


def width(issues):
    """The mean of the 90% intervals."""
    return np.mean([issue.quantiles[:, -3] - issue.quantiles[:, 2] for issue in issues])


def width_after(issues, kind, last_day):
    """On the next day, over that of a stream without the outage."""
    undisturbed = push(core_of(kind), SERIES[kind](last_day + 1))
    ours, theirs = (issued(each, last_day + 0.1) for each in (issues, undisturbed))
    assert_sound(ours)
    return width(ours) / width(theirs)


def test_a_turbine_s_intervals_do_not_collapse_while_it_stands_still():
    assert width_after(push(core_of("wind"), with_outage("wind", 8, 25)), "wind", 25) > 0.45


@pytest.mark.parametrize(("last_day", "planned"), [(32, False), (46, True)], ids=["found", "planned for a month"])
def test_the_days_that_stand_in_for_an_outage_are_not_taken_for_an_exact_habit(last_day, planned):
    core = core_of("load")
    if planned:
        core.plan(START + 15 * DAY, START + last_day * DAY, Plan(maximum=0))
    issues = push(core, with_outage("load", 15, last_day))
    assert causes(core) == ["limit" if planned else "fault"]
    assert 1 < width_after(issues, "load", last_day) < 2


@pytest.mark.parametrize("settings", [{}, {"day_ahead": True, "model": "emos"}], ids=["rolling", "day-ahead"])
def test_calibration_learns_from_a_calm_but_not_once_it_has_lasted_a_day(settings):
    core, ticks = core_of("wind", **settings), with_outage("wind", 20, 26)
    offsets, fed = [], 0
    for day in (20.1, 21.1, 22.1, 26):
        push(core, part(ticks, fed, fed := round(day * PER_DAY)))
        offsets.append(core.online.offsets[:-1].copy())  # the last row fades by itself
    assert (offsets[0] != offsets[1]).any()
    assert (offsets[2] == offsets[3]).all()


def test_a_restart_in_an_outage_changes_no_forecast():
    ticks, cut = with_outage("wind", 4, 7), round(4.5 * PER_DAY)
    issues = push(core := core_of("wind"), part(ticks, 0, cut))
    issues += push(restarted(core, {}), part(ticks, cut))
    assert essence(issues) == essence(push(core_of("wind"), ticks))
