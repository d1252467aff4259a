"""Checks the folder of real measurements against manifest.csv, series by series."""

from __future__ import annotations

import hashlib
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.data import data_folder

MANIFEST = Path(__file__).with_name("manifest.csv")


def pool_index() -> pd.DataFrame:
    """A row for each series of the pool. Its `file` is named from the folder of real measurements."""
    return pd.read_csv(MANIFEST, dtype={"column": str}).dropna(subset="source")


def checksum(path: Path, column: str) -> str:
    """The SHA-256 of a series, whatever file holds it: a line `seconds,value` for each value, to six digits."""
    table = pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path, usecols=["time", column])
    table = table[["time", column]].dropna()
    seconds = pd.to_datetime(table["time"], utc=True).dt.tz_localize(None).to_numpy("datetime64[s]").astype(np.int64)
    lines = (f"{time},{value:.6g}\n" for time, value in zip(seconds.tolist(), table[column].tolist(), strict=True))
    return hashlib.sha256("".join(lines).encode()).hexdigest()


def main() -> None:
    rows, faults = pd.read_csv(MANIFEST, dtype=str), 0
    for row in rows.itertuples():
        path = data_folder() / row.file
        try:
            problem = None if checksum(path, row.column) == row.sha256 else "differs"
        except (OSError, KeyError, ValueError):
            problem = "is missing"
        if problem:
            faults += 1
            print(f"{row.file}, column {row.column}, {problem}; it is from {row.provider}, at {row.copy}")
    print(f"{len(rows) - faults} of {len(rows)} series are as the manifest lists them")
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
