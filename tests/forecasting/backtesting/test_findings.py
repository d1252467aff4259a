"""What reports say in words, on simulated series."""

import itertools
import json
import re

import pytest

from gridcast.backtesting.findings import backtest_finding
from tests.rig import series
from tests.rig.engine import gridcast


def finding_of(crps=8, test=None, timezone="UTC", start="2025-06-02T00:15Z", end="2025-07-01T00:00Z"):
    overall = {"crps": crps, "reference_crps": 10, "intervals": {"90": {"picp": 0.885}}}
    summary = {"model": "auto", "overall": overall, "period": {"start": start, "end": end}, "against_reference": test}
    return backtest_finding(summary, timezone)


def overlapping(texts):
    """The pairs of a page's texts that are drawn over each other."""
    boxes = texts.evaluate_all("(all) => all.map((each) => [each.textContent, each.getBoundingClientRect().toJSON()])")
    return [
        (one, other)
        for (one, a), (other, b) in itertools.combinations(boxes, 2)
        if min(a["right"], b["right"]) - max(a["left"], b["left"]) > 1
        and min(a["bottom"], b["bottom"]) - max(a["top"], b["top"]) > 3  # a box is higher than its letters
    ]


@pytest.mark.parametrize(
    ("crps", "test", "said"),
    [
        (8, {"p_value": 1e-9}, ("20.0% lower than that of the reference", "is more than chance (p is under 0.001)")),
        (10.5, {"p_value": 0.3}, ("5.0% higher than", "may well be chance (p is 0.300)")),
        (45, None, ("4.5 times that of", "too few")),
    ],
)
def test_a_finding_says_who_won_and_whether_by_chance(crps, test, said):
    finding = finding_of(crps, test)
    assert finding.startswith("From 2 June 2025 to 30 June 2025") and finding.endswith("held 88.5% of the outcomes.")
    assert all(text in finding for text in said)


@pytest.mark.parametrize(
    ("timezone", "start", "end"),
    [
        ("UTC", "2025-06-01T00:00Z", "2025-07-01T00:00Z"),
        ("Europe/Stockholm", "2025-05-31T22:00Z", "2025-06-30T22:00Z"),
        ("America/Chicago", "2025-06-01T05:00Z", "2025-07-01T05:00Z"),
    ],
)
def test_a_finding_names_the_local_days_that_were_scored(timezone, start, end):
    assert finding_of(timezone=timezone, start=start, end=end).startswith("From 1 June 2025 to 30 June 2025,")


@pytest.mark.parametrize(
    "command", [["backtest", "--model", "persistence"], ["compare", "--models", "persistence,mlr"]]
)
def test_a_report_opens_with_its_finding_and_its_doubts_and_fits_a_phone(tmp_path, command, chromium):
    series.as_series(series.irradiance(3, step=600)).to_frame("ghi").rename_axis("time").to_csv(tmp_path / "sun.csv")
    site = ["--kind", "irradiance", "--latitude", 45, "--longitude", 25, "--timezone", "Atlantic/Reykjavik"]
    done = gridcast(*command, tmp_path / "sun.csv", *site, "--out", tmp_path)
    assert done.returncode == 0 and "of the forecasts are warm-up ones" in done.stderr, done.stderr
    scores = json.loads((tmp_path / "scores.json").read_text())
    with chromium.bare_page() as page:
        page.set_viewport_size({"width": 390, "height": 780})
        page.goto((tmp_path / "report.html").as_uri())
        finding, doubts = (page.locator(each).inner_text() for each in (".finding", ".notice"))
        assert (
            finding.startswith("From 2 June 2025 to 4 June 2025")
            and scores.get("models", [scores])[0]["model"] in finding
        )
        assert re.search(r"Its noon is about \d+ minutes after.*\d+% of the forecasts are warm-up", doubts, re.DOTALL)
        size = "parseFloat(getComputedStyle(each).fontSize) * each.ownerSVGElement.getScreenCTM().a"
        heights = page.locator("svg text:visible").evaluate_all(f"(all) => all.map((each) => {size})")
        assert min(heights) > 9 and page.evaluate("document.documentElement.scrollWidth") == 390
        assert overlapping(page.locator("svg text:visible")) == []
