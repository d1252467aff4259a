"""Rebuilds the shipped weights, or weights that leave some sources out. docs/model-card.md has the method."""

from __future__ import annotations

import argparse
import hashlib
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.left_out import FOLDS, weights_of
from gridcast.models.auto import shared_network
from gridcast.models.auto.shared_network import Layers, Weights
from gridcast.packing import pack
from pretraining.examples import Request
from pretraining.real import all_series
from pretraining.sites import SIMULATED
from pretraining.store import SITES_PER_SHARD, input_names, read_shards, write_shard

VALIDATION = frozenset(
    ["caiso_dlap", "enernoc", "nordpool", "nrel", "ouessant", "rye", "steel", "turbine", "unicon", "unisolar"]
)
"""The sources that designs are chosen by. No headline figure comes from them."""
_VALIDATION_SHARDS = 3


def packed(layers: Layers, inputs: dict[str, list[str]], sources: list[str]) -> bytes:
    """A file of weights, in half precision."""
    short = {name: [np.asarray(each, np.float16) for each in layer] for name, layer in layers.items()}
    version = hashlib.sha256(pack(short)).hexdigest()[:12]
    return pack(Weights(version, inputs, sources, short)._asdict())


def _shards(folder: Path, name: str, count: int, first: Request) -> list[Path]:
    paths = [folder / f"{name}-{number}.npz" for number in range(count)]
    requests = [first._replace(number=number * SITES_PER_SHARD) for number in range(count)]
    with ProcessPoolExecutor() as pool:
        return list(pool.map(write_shard, paths, requests))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--examples", type=Path, required=True, help="a folder that keeps them; about 4 GB")
    parser.add_argument("--leave-out", choices=[*FOLDS, "validation"], help="validation scores, and writes no weights")
    parser.add_argument("--shards", type=int, default=48, help=f"of {SITES_PER_SHARD} sites each")
    parser.add_argument("--set", action="append", default=[], metavar="NAME=NUMBER", help="a field of the recipe")
    given = parser.parse_args()
    given.examples.mkdir(parents=True, exist_ok=True)
    sources = frozenset(each.source for each in all_series())
    without = (FOLDS | {"validation": VALIDATION, None: frozenset()})[given.leave_out]
    training = _shards(given.examples, "training", given.shards, Request(0, 0, sources))
    training += _shards(given.examples, "first-sun", given.shards // 8, Request(2, 0, sources, first_sun=True))
    validation = _shards(given.examples, "validation", _VALIDATION_SHARDS, Request(1, 0, VALIDATION, plain=True))

    from pretraining.training import Recipe, scores, trained  # only now, since JAX does not survive a fork

    changes = dict(each.split("=") for each in given.set)
    recipe = Recipe(**{name: type(Recipe._field_defaults[name])(value) for name, value in changes.items()})
    examples, scored = read_shards(training, without), read_shards(validation)
    print(f"{examples.outcomes.size:,} targets, {np.mean(examples.sources == SIMULATED):.0%} of them simulated")
    layers = trained(examples, recipe, lambda step, layers: print(step, scores(layers, scored), flush=True))
    if given.leave_out != "validation":
        shipped = Path(shared_network.__file__).with_name(shared_network.FILE)
        path = weights_of(given.leave_out) if given.leave_out else shipped
        size = path.write_bytes(packed(layers, input_names(given.examples), sorted(sources - without)))
        print(f"{path}: {size:,} bytes")


if __name__ == "__main__":
    main()
