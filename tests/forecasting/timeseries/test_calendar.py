from datetime import date
from zoneinfo import available_timezones

import numpy as np
import pytest

from gridcast.timeseries.day_types import calendar_code, day_of_date, holidays_of
from tests.rig.series import day_core


def test_holidays_come_from_the_zone_or_from_the_setting():
    days = np.array([day_of_date(date(2026, *each)) for each in [(10, 3), (1, 6), (7, 4), (10, 5)]])

    def marked(**settings):
        return day_core(**settings).calendar.holidays(days).tolist()

    assert marked(timezone="Europe/Berlin") == [True, False, False, False]
    assert marked(holidays="DE-BY") == [True, True, False, False]
    assert marked(timezone="America/New_York") == [False, False, True, False]
    assert marked(timezone="Europe/Berlin", holidays="none") == marked() == [False] * 4


@pytest.mark.parametrize(
    ("zone", "day"),
    [
        ("Europe/London", date(2026, 4, 6)),  # Easter Monday
        ("GB", date(2026, 8, 31)),  # the summer bank holiday
        ("Australia/Sydney", date(2026, 10, 5)),  # Labour Day
        ("Australia/Victoria", date(2026, 11, 3)),  # Melbourne Cup
        ("US/Central", date(2026, 11, 26)),  # Thanksgiving
        ("Asia/Calcutta", date(2026, 1, 26)),  # Republic Day
        ("Canada/Eastern", date(2026, 2, 16)),  # Family Day
    ],
)
def test_a_zone_gives_its_regional_holidays_under_any_of_its_names(zone, day):
    assert day in holidays_of(None, zone)


def test_every_zone_gives_a_calendar_that_exists_and_never_that_of_a_country_with_the_same_clock():
    for zone in available_timezones():
        holidays_of(None, zone)
    zones = "Europe/Amsterdam", "Europe/Oslo", "Iceland", "CET", "UTC", "Etc/GMT+1"
    assert [calendar_code(None, zone) for zone in zones] == ["NL", "NO", "IS", None, None, None]
