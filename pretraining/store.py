"""Examples on disk, in shards, since making them takes as long as training on them."""

from __future__ import annotations

import json
from collections.abc import Collection, Iterable
from pathlib import Path

import numpy as np

from gridcast.models.auto.design import Design
from pretraining.examples import Examples, Request, examples_of

SITES_PER_SHARD = 500
_NAMES = "inputs.json"


def write_shard(path: Path, first: Request) -> Path:
    """Draws the sites from `first` on into one file, unless that is there already."""
    if not path.exists():
        requests = (first._replace(number=first.number + each) for each in range(SITES_PER_SHARD))
        parts, names = zip(*filter(None, map(examples_of, requests)), strict=True)
        columns = zip(*((*each.design, *each[1:]) for each in parts), strict=True)
        path.with_name(_NAMES).write_text(json.dumps(names[0]))
        np.savez(unfinished := path.with_suffix(".part.npz"), *map(np.concatenate, columns))
        unfinished.rename(path)
    return path


def read_shards(paths: Iterable[Path], without: Collection[str] = ()) -> Examples:
    """The examples of these shards, but for those of some sources."""
    parts = []
    for path in paths:
        columns = list(np.load(path).values())
        kept = ~np.isin(columns[-1], list(without))
        parts.append([column[kept] for column in columns])
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    count = len(Design._fields)
    return Examples(Design(*columns[:count]), *columns[count:])


def input_names(folder: Path) -> dict[str, list[str]]:
    """The names of the inputs that the shards in this folder hold."""
    return json.loads((folder / _NAMES).read_text())
