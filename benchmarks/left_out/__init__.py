"""Weights that were trained like the shipped ones, but each without some of the sources that the benchmarks score."""

from __future__ import annotations

from pathlib import Path

FOLDS = {
    "a": frozenset(["alberta", "dtu", "ercot", "gefcom", "london", "nyiso", "ucsd", "wpd_pod"]),
    "b": frozenset(["aemo", "ausgrid", "bangkok", "fontana", "liander", "nrel", "surfrad", "vdi4657"]),
}


def weights_of(fold: str) -> Path:
    """The file of the weights that never saw this fold's sources."""
    return Path(__file__).with_name(f"{fold}.msgpack")


def unseen_by(source: str) -> dict[str, str]:
    """The environment in which gridcast runs on weights that never saw this source."""
    [fold] = (name for name, sources in FOLDS.items() if source in sources)
    return {"GRIDCAST_WEIGHTS": str(weights_of(fold))}
