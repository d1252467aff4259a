"""Two ways to forecast a sum: as a stream of its own, and by adding its members' joint scenarios.

Each case has 75 days, of which the last 45 are scored, up to four hours ahead.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

import gridcast
from benchmarks.data import data_folder
from benchmarks.reliability import fresh_processes, use_unseen_weights
from benchmarks.tables import print_markdown
from gridcast_schemas.settings import DEFAULT_LEVELS

_DAYS, _UNSCORED_DAYS, _PATHS = 75, 30, 60


class Member(NamedTuple):
    file: str
    column: str
    kind: str
    weight: float = 1.0

    def series(self) -> pd.Series:
        path = data_folder() / self.file
        frame = pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path)
        return frame.set_index(pd.to_datetime(frame["time"], utc=True))[self.column]


CASES = {
    "A Sydney home's net load": (
        "ausgrid",
        Member("load/home_sydney_30min_2011.csv.gz", "value", "load"),
        Member("solar/pv_home_sydney_30min_2011.csv.gz", "value", "pv", -1),
    ),
    "A substation less a solar farm": (
        "wpd_pod",
        Member("pool/load/wpd_pod.parquet", "demand_MW", "load"),
        Member("pool/pv/wpd_pod.parquet", "pv_power_mw", "pv", -1),
    ),
    "Four Fontana homes": (
        "fontana",
        *(Member("pool/load/fontana.parquet", f"Building_{n}", "load") for n in (1, 2, 3, 5)),
    ),
    "South Australia less Tasmania": (
        "aemo",
        Member("pool/price/aemo.parquet", "sa", "price"),
        Member("pool/price/aemo.parquet", "tas", "price", -1),
    ),
}


def measure(name: str) -> list[str]:
    source, *members = CASES[name]
    use_unseen_weights(source)
    frame = pd.DataFrame({str(place): each.series() for place, each in enumerate(members)}).dropna()
    frame = frame[: frame.index[0] + pd.Timedelta(days=_DAYS)]
    table = {"horizon": "4h", "start": (frame.index[0] + pd.Timedelta(days=_UNSCORED_DAYS)).date()}
    weights = {str(place): each.weight for place, each in enumerate(members)}
    kinds = {str(place): {"kind": each.kind} for place, each in enumerate(members)}
    direct = gridcast.backtest(frame, kind=members[0].kind, sum=weights, members=kinds, **table)
    paths = 0
    for column, member in zip(frame, members, strict=True):
        own = gridcast.backtest(frame[column], kind=member.kind, group="sum", scenarios=_PATHS, **table).scenarios
        paths = paths + member.weight * own.set_index(["issued_at", "path"]).filter(like="step_")
    paths = paths.dropna()
    issued = paths.index.unique("issued_at")
    added = np.quantile(paths.to_numpy().reshape(len(issued), _PATHS, -1), DEFAULT_LEVELS, axis=1, method="hazen")
    rows = direct.forecasts.set_index("issued_at").loc[issued]
    outcomes = direct.granules.set_index("end")["mean"].reindex(rows["end"]).to_numpy()
    seen, cells = ~np.isnan(outcomes), []
    for quantiles in (rows.filter(regex=r"^q0").to_numpy(), added.reshape(len(DEFAULT_LEVELS), -1).T):
        low, high = (quantiles[seen, DEFAULT_LEVELS.index(level)] for level in (0.05, 0.95))
        loss = gridcast.scores.crps(outcomes[seen], quantiles[seen], DEFAULT_LEVELS).mean()
        cells += [loss, f"{gridcast.scores.picp(outcomes[seen], low, high):.1%}"]
    return [name, f"{cells[0] / cells[2]:.3f}", cells[1], cells[3]]


def main() -> None:
    with fresh_processes() as processes:
        header = ["Sum", "CRPS of the stream over that of added paths", "Its 90% coverage", "Theirs"]
        print_markdown(header, list(processes.map(measure, CASES)))


if __name__ == "__main__":
    main()
