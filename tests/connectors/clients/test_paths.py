"""Questions of a forecast's paths against SciPy's normal law, and over HTTP with the archive."""

import json
from contextlib import closing

import msgspec
import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtri

from gridcast import GridcastError
from gridcast.postprocessing.dependence import links_of
from gridcast_actors.telemetry.status import EngineStatus
from gridcast_connectors import Client, Outlook
from gridcast_schemas.messages import Distribution, Forecast, ModelInfo, Step, instant
from gridcast_schemas.settings import DEFAULT_LEVELS
from gridcast_services.archive.file import ArchiveFile
from gridcast_services.archive.reader import reading
from gridcast_services.web.metrics import exposition
from tests.rig import series
from tests.rig.archive import served
from tests.rig.contracts import checked_reply
from tests.rig.engine import fetch

MEANS, TAILS = np.array([100.0, 110, 120, 105]), [1e-6, 1e-4, 1 - 1e-4, 1 - 1e-6]
CORRELATION = 0.7 ** np.abs(np.subtract.outer(np.arange(4), np.arange(4)))


def normal_forecast():
    quantiles, tails = ((MEANS[:, None] + 10 * ndtri(levels)).tolist() for levels in (DEFAULT_LEVELS, TAILS))
    steps = [Step(instant(900 * n), instant(900 * n + 900), MEANS[n], MEANS[n], quantiles[n], {}) for n in range(4)]
    whole = Distribution(TAILS, tails, [], [[]] * 4, *links_of(CORRELATION).tolist())
    head = 1, "works", "load", "kW", instant(0), instant(3600), "ok", [], ModelInfo("auto", instant(0))
    return Forecast(*head, list(DEFAULT_LEVELS), steps, None, whole)


def test_the_answers_are_those_of_the_normal_law():
    paths = Outlook(normal_forecast()).paths()
    for bound in (120, 135):
        truth = 1 - stats.multivariate_normal(MEANS, 100 * CORRELATION).cdf(np.full(4, bound))
        assert paths.any_above(bound) == pytest.approx(truth, abs=0.012)
    low = 1 - stats.multivariate_normal(-MEANS, 100 * CORRELATION).cdf(np.full(4, -90))
    assert paths.any_below(90) == pytest.approx(low, abs=0.012)
    assert paths.any_above(160) == pytest.approx(stats.norm.sf(160, MEANS, 10).sum(), rel=0.05)
    assert paths.any_above(paths.peak()["q0.9"]) == pytest.approx(0.1, abs=0.002)
    total = stats.norm(MEANS.sum(), 10 * np.sqrt(CORRELATION.sum()))
    assert paths.total()[["mean", "q0.05", "q0.9"]].tolist() == pytest.approx([435, *total.ppf([0.05, 0.9])], abs=2)
    caps = [stats.norm(mean, 10).expect(lambda value: value - 115, lb=115) for mean in MEANS]
    assert paths.cap_payoff(115) == pytest.approx(np.mean(caps), rel=1e-3)
    assert paths.cap_payoff(115) - paths.floor_payoff(115) == pytest.approx(MEANS.mean() - 115, abs=1e-3)


def test_a_span_picks_the_steps_that_overlap_it():
    outlook = Outlook(normal_forecast())
    paths = outlook.paths("1970-01-01T00:20Z", "1970-01-01T00:45Z")
    assert paths.total()["mean"] == 230 and paths.to_frame().equals(outlook.paths().to_frame()[1:3])
    for arguments, problem in [({"start": "1970-01-01T01:00Z"}, "no step"), ({"period": "1h"}, "no periods")]:
        with pytest.raises(GridcastError, match=problem):
            outlook.paths(**arguments)
    with pytest.raises(GridcastError, match="finite"):
        paths.any_above(float("nan"))
    with pytest.raises(GridcastError, match="earlier release"):
        Outlook(msgspec.structs.replace(outlook.forecast, distribution=None)).paths()


@pytest.mark.parametrize("bus_name", ["redis", "kafka"])
def test_an_engine_answers_over_http_archives_scenarios_and_scores_it_all(deployment, shards, redis):
    table = {"kind": "price", "model": "persistence", "granule": "30min", "horizon": "2h", "above": [70]}
    deployment.document |= {"streams": {"hub": table | {"periods": ["1h"]}}, "archive": {"scenarios": True}}
    deployment.send({"hub": series.part(series.prices(7, 30 * series.MINUTE), 0, -1)})
    shard = shards.start()
    deployment.assert_undisturbed()
    outlook = Outlook.decode(deployment.latest("hub"), allow_expired=True)
    events = [step.events[0].probability for step in outlook.forecast.steps]
    assert outlook.probability_above(70).tolist() == pytest.approx(events, abs=2e-4)
    running = outlook.paths(end=outlook.forecast.periods[0].end, period="1h")
    assert running.peak()["q0.5"] == pytest.approx(outlook.forecast.periods[0].median, abs=2)

    with (
        served(deployment.config) as site,
        closing(Client(f"redis://{redis.address}", prefix=deployment.names.prefix)) as client,
    ):
        route, paths = f"{site.url}/v1/streams/hub/paths", outlook.paths(period="1h")
        code, body = fetch(f"{route}?above=70&above=90&below=40&period=1h")
        answers = checked_reply("/v1/streams/{stream}/paths", code, body)
        assert answers["above"][1] == {
            "threshold": 90,
            "probability": paths.any_above(90),
            "payoff": paths.cap_payoff(90),
        }
        assert (answers["below"][0]["payoff"], answers["peak"]["mean"]) == (
            paths.floor_payoff(40),
            paths.peak()["mean"],
        )
        assert [fetch(f"{route}?{query}")[0] for query in ("above=nan", "abve=1", "period=2h", "start=x")] == [422] * 4
        site.catch_up()
        then = deployment.received["scenarios", "hub"][5]
        issued_at = json.loads(then)["issued_at"]
        assert fetch(f"{site.url}/v1/streams/hub/scenarios?issued_at={issued_at}") == (200, then)
        assert client.archived_scenarios("hub", issued_at).paths == json.loads(then)["paths"]
        assert json.loads(fetch(f"{route}?issued_at={issued_at}")[1])["issued_at"] == issued_at
    with reading(ArchiveFile(deployment.config)) as reader:
        assert reader.streams() == ["hub"]

    (status := EngineStatus()).absorb(0, shard.stop())
    metrics = exposition(status).decode()
    for series_name in (
        'mean_bias{stream="hub"}',
        'event_said{event="above_70",period="1h",stream="hub"}',
        'period_picp{coverage="90",period="1h",stream="hub"}',
        'path_picp{of="peak",stream="hub"}',
    ):
        assert f"\ngridcast_{series_name} " in metrics
