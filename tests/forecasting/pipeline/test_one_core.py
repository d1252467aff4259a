"""Over random settings, damage, revisions and plans, there is one answer and it never rests on a later tick.

All series are simulated, and each seed gives the same case every time.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from gridcast import Stream, backtest
from gridcast.timeseries.series import Ticks
from gridcast_schemas.messages import instant
from gridcast_schemas.settings import CHECK_NAMES
from tests.rig import damage, series
from tests.rig.damage import during, scaled
from tests.rig.series import DAY, HOUR, MINUTE, START


class Case(NamedTuple):
    settings: dict
    values: pd.Series
    revisions: pd.DataFrame
    plans: list

    def before(self, time):
        known = [plan for plan in self.plans if plan["known_at"] <= time]
        return Case(self.settings, self.values[:time], self.revisions[self.revisions["known_at"] <= time], known)


def damaged(ticks, rng, days):
    for _ in range(rng.integers(1, 5)):
        first = rng.uniform(1, days)
        where = during(ticks, first, first + rng.choice([0.06, 0.4, 1.2, 5, 99]))
        if rng.random() < 0.2:
            ticks = Ticks(ticks.seconds, np.where(where, rng.choice([437, 65535]), ticks.values))
        else:
            ticks = scaled(ticks, where, rng.choice([0, 0.001, 0.01, 3, 30, 100, 1000, -1]))
    return ticks


def case_of(seed):
    rng = np.random.default_rng(seed)

    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    kind, day_ahead = one_of(*damage.SERIES), seed % 4 == 3
    days, step = 19 if day_ahead else 13, one_of(HOUR, HOUR, 20 * MINUTE)
    settings = {
        "kind": kind,
        "granule": "1h",
        "model": one_of("persistence", "linear-qr") if day_ahead else one_of("auto", "auto", "linear-qr"),
        "sampling": "mean" if kind == "price" else one_of("mean", "mean", "energy", "counter"),
        "timezone": one_of("UTC", "Europe/Berlin"),
        "late_ticks": one_of("drop", "revise"),
        "skip_checks": [name for name in CHECK_NAMES if rng.random() < 0.08],
    }
    if day_ahead:
        settings |= {"day_ahead": True, "auction": False}
    else:
        lag, window = one_of("30min", "20h"), one_of("5d", "90d")
        settings |= {"horizon": one_of("1h", "2h", "4h"), "refit_lag": lag, "window": window, "refit_every": "2d"}
    truth = damage.SERIES[kind](days, step, seed)
    ticks = damaged(truth, rng, days)
    if settings["sampling"] == "counter":
        truth, ticks = (Ticks(each.seconds, 1e4 + each.values.cumsum()) for each in (truth, ticks))

    def moment(day):
        return instant(START + int(day * 24) * HOUR)

    revisions, plans = [], []
    for first in rng.uniform(0, days - 2, 3):
        some = series.as_series(truth)[during(truth, first, first + one_of(0.05, 1))]
        revisions.append(pd.DataFrame({"value": some, "known_at": moment(first + rng.uniform(1.2, 3))}))
    for first in rng.uniform(3, days, 3):
        what = {"closed": True} if kind == "load" and rng.random() < 0.5 else {"maximum": rng.uniform(0, 900)}
        times = {"start": instant(START + first * DAY), "end": moment(first + rng.uniform(1.1, 3))}
        plans.append({**times, "known_at": moment(first + rng.uniform(-2, 2)), **what})
    return Case(settings, series.as_series(ticks), pd.concat(revisions), plans)


def by_backtest(case):
    frame = backtest(case.values, revisions=case.revisions, plans=case.plans, **case.settings).forecasts
    return list(frame.filter(regex=r"^(issued_at|status|q0\.\d+|forecast_mean)$").itertuples(index=False, name=None))


def by_push(case, folder=None):
    """Tells the stream of each change after the forecasts from before it, and saves and loads it now and then."""
    stream, rows, issued_up_to = Stream("site", **case.settings), [], None
    changes = [(plan["known_at"], 0, plan) for plan in case.plans]
    changes += [
        (known_at, 1, (time, value)) for time, value, known_at in case.revisions.sort_index(kind="stable").itertuples()
    ]
    changes.sort(key=lambda each: each[:2])

    def is_due(known_at, time):
        if "day_ahead" in case.settings:
            return known_at < time
        return known_at <= time and issued_up_to is not None and known_at <= issued_up_to + pd.Timedelta("1h")

    for place, (time, value) in enumerate(case.values.items()):
        forecasts = []
        while changes and is_due(changes[0][0], time):
            known_at, _, change = changes.pop(0)
            if "day_ahead" in case.settings:
                forecasts += stream.push(known_at, None, known_at=known_at)
            if isinstance(change, dict):
                stream.plan(**{name: each for name, each in change.items() if name != "known_at"})
            else:
                forecasts += stream.push(*change, revised=True)
        forecasts += stream.push(time, value)
        closed = stream._core.windows.closed
        issued_up_to = instant(stream._core.settings.end_of(closed)) if closed > 0 else None
        rows += [(each.issued_at, each.status, *step.quantiles, step.mean) for each in forecasts for step in each.steps]
        if folder and place % 7 == 0:
            stream.save(folder / "site.gridcast")
            stream = Stream.load(folder / "site.gridcast")
    return rows


@pytest.mark.parametrize("seed", [0, *(pytest.param(each, marks=pytest.mark.slow) for each in range(1, 12))])
def test_a_backtest_equals_the_pushed_ticks_and_no_later_tick_changes_an_earlier_forecast(seed, tmp_path):
    case = case_of(seed)
    whole, pushed = by_backtest(case), by_push(case, tmp_path)
    assert len(pushed) > 0.8 * len(whole) and pushed == whole[: len(pushed)]
    assert len({tuple(quantiles) for _, _, *quantiles in whole}) > 20
    cut = case.values.index[int(len(case.values) * np.random.default_rng(seed).uniform(0.4, 0.95))]
    early = [row for row in by_backtest(case.before(cut)) if row[0] < cut]
    assert early == whole[: len(early)] and len(early) == sum(row[0] < cut for row in whole)


def test_two_steps_up_within_one_batch_change_no_earlier_forecast():
    ticks = damage.house(8)
    values = series.as_series(Ticks(ticks.seconds, ticks.values * np.repeat([1, 100, 3000], [308, 3, 73])))
    case = Case(
        {"kind": "load", "granule": "30min"}, values, pd.DataFrame({"value": [], "known_at": []}, values.index[:0]), []
    )
    assert by_push(case) == by_backtest(case)
