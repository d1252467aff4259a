"""Asking what the known inputs did, on a simulated load that is three times its input."""

import numpy as np
import pytest

from gridcast.pipeline.cores import new_core
from gridcast.pipeline.explaining import explain
from gridcast.pipeline.tick import StreamTick
from gridcast_schemas.settings import stream_settings
from tests.rig import series

HOURS = 24 * 24
DEGREES = 20 + np.convolve(np.random.default_rng(0).normal(0, 3, HOURS + 60), np.ones(4) / 2, "same")


def issues_of(day_ahead, asking):
    shape = {"day_ahead": True} if day_ahead else {"horizon": "6h"}
    core = new_core(stream_settings({"kind": "load", "granule": "1h", "known": ["t"], "model": "mlr", **shape}))
    push, found = core.push if day_ahead else core.push_tick, []
    for hour in range(HOURS):
        push(StreamTick(series.START + 3600 * (hour + 40), None, {"t": DEGREES[hour + 40]}))
        for issue in push(StreamTick(series.START + 3600 * hour, 3 * DEGREES[hour])):
            found.append((issue, asking and explain(core)))
    return core.settings, found


@pytest.mark.parametrize("day_ahead", [False, True])
def test_it_gives_the_inputs_and_their_effect_and_changes_no_forecast(day_ahead):
    settings, asked = issues_of(day_ahead, asking=True)
    _, left_alone = issues_of(day_ahead, asking=False)
    assert all(np.array_equal(a.quantiles, b.quantiles) for (a, _), (b, _) in zip(asked, left_alone, strict=True))

    errors, errors_without = [], []
    for issue, (start, [(name, values, _)], effect) in asked[-4 if day_ahead else -50 :]:
        first = int(start - series.START) // 3600 + 1
        assert (start, name) == (settings.end_of(issue.number), "t")
        assert values == pytest.approx(DEGREES[first : first + len(issue.quantiles)])
        error = issue.quantiles[:, settings.median_column] - 3 * np.array(values)
        errors += np.abs(error).tolist()
        errors_without += np.abs(error - effect).tolist()
    assert np.mean(errors) < np.mean(errors_without) / 2
