"""Several models on one series: the table of `gridcast compare`."""

from __future__ import annotations

from typing import Any, NamedTuple

from gridcast.arrays import Array
from gridcast.backtesting.significance import diebold_mariano, giacomini_white, lags_for
from gridcast_schemas.settings import StreamSettings


class ModelResult(NamedTuple):
    """One model's backtest: its `Evaluation.summary`, its losses, and the processor time that it took."""

    summary: dict[str, Any]
    losses: Array
    """The mean CRPS of each issue. Which issues are scored does not depend on the model."""
    cpu_seconds: float


def compare(results: list[ModelResult], settings: StreamSettings) -> list[dict[str, Any]]:
    """Ranks the models by CRPS, best first. Each row is a summary, with tests of its losses against the best's."""
    ranked = sorted(results, key=lambda result: result.summary["overall"]["crps"])
    overlap, lags = settings.forecasts_per_granule, lags_for(settings, len(ranked[0].losses))
    rows = []
    for result in ranked:
        difference = result.losses - ranked[0].losses
        tests = diebold_mariano(difference, lags), giacomini_white(difference, overlap, lags)
        named = zip(("diebold_mariano", "giacomini_white"), tests, strict=True)
        rows.append(
            result.summary
            | {"cpu_seconds": result.cpu_seconds}
            | {name: test and test._asdict() for name, test in named}
        )
    return rows


def comparison_table(rows: list[dict[str, Any]]) -> list[list[str]]:
    """Formats the rows of `compare` as cells of text, header first."""
    coverages = list(rows[0]["overall"]["intervals"])
    header = [
        "Model",
        "CRPS",
        "Over best",
        "Over reference",
        "MAE",
        *(f"PICP {name}" for name in coverages),
        f"Winkler {coverages[0]}",
    ]
    table = [[*header, "DM p", "GW p", "CPU s"]]
    for row in rows:
        overall, best = row["overall"], rows[0]["overall"]["crps"]
        tests = [row[name] for name in ("diebold_mariano", "giacomini_white")]
        table.append(
            [
                row["model"],
                f"{overall['crps']:.4g}",
                f"{overall['crps'] / best:.3f}" if best else "",
                f"{overall['crps'] / overall['reference_crps']:.3f}" if overall["reference_crps"] else "",
                f"{overall['mae']:.4g}",
                *(f"{overall['intervals'][name]['picp']:.1%}" for name in coverages),
                f"{overall['intervals'][coverages[0]]['winkler']:.4g}",
                *(
                    "" if not test else "<0.001" if test["p_value"] < 0.001 else f"{test['p_value']:.3f}"
                    for test in tests
                ),
                f"{row['cpu_seconds']:.1f}",
            ]
        )
    return table
