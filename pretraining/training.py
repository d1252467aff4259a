"""Trains the shared network on the pinball loss, with JAX."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from gridcast.algorithms.network import GAP_KNOTS
from gridcast.arrays import Array
from gridcast.models.auto.design import Design
from gridcast.models.auto.shared_network import HEAD, LEVELS, Layers, draft_of, quantiles_of
from pretraining.examples import Examples

_BATCH, _WARM_STEPS, _KEY_WIDTH, _TAIL_ANCHORS = 384, 100, 16, 16
_BODY = np.array([0.05 <= level <= 0.95 for level in LEVELS])


class Recipe(NamedTuple):
    """The size of the network, and how it is trained."""

    steps: int = 16_000
    width: int = 128
    heads: int = 6
    """Of attention over the earlier days. With none, the network has only the hand-made inputs."""
    rate: float = 1.2e-2
    head_share: float = 0.02
    """Of the rate, for the last layers. Adam trains those."""
    decay: float = 0.03
    noise: float = 0.1
    """On the inputs that all leads share, by which the network could tell one stretch of a series from another."""
    seed: int = 0


def new_layers(design: Design, recipe: Recipe) -> Layers:
    """Random layers, with a head of zeros."""
    rng, width, heads = np.random.default_rng(recipe.seed), recipe.width, recipe.heads
    anchors = design.anchors.shape[-1] + 2 * heads
    shapes = {
        "issue": (design.issue.shape[-1], width, 1),
        "issue 2": (width, width, 0.5),
        "context": (width, width, 0.5),
        "lead": (anchors + design.lead.shape[-1] + 2 * heads, width, 1),
        "decoder": (width, width, 0.5),
        "decoder 2": (width, width, 0.5),
        "shape": (width, GAP_KNOTS + 1, 0),
        "gates": (width, anchors, 0),
        "tail anchors": (anchors, _TAIL_ANCHORS, 1),
        "lower gates": (width, _TAIL_ANCHORS, 0),
        "upper gates": (width, _TAIL_ANCHORS, 0),
    }
    if heads:
        shapes["day keys"] = design.day_keys.shape[-1], _KEY_WIDTH, 1
        shapes["query"] = width, _KEY_WIDTH, 0.3
        shapes["attention"] = _KEY_WIDTH, heads, 1
    return {
        name: [rng.standard_normal((inputs, outputs), np.float32) * size / inputs**0.5, np.zeros(outputs, np.float32)]
        for name, (inputs, outputs, size) in shapes.items()
    }


def _batch(examples: Examples, rows: Array) -> Examples:
    design = Design(*(part[rows] for part in examples.design))
    return Examples(design, examples.outcomes[rows], examples.weights[rows], examples.compressed[rows], None, None)


def _forecast(layers: Layers, batch: Examples) -> tuple[Examples, Any]:
    batch = jax.tree.map(lambda part: part.astype(jnp.float32), batch)
    return batch, quantiles_of(draft_of(layers, batch.design, jnp).outputs, jnp)


def _loss(layers: Layers, batch: Examples) -> Any:
    batch, quantiles = _forecast(layers, batch)
    centre, errors = batch.design.centre.clip(-6, 6), batch.outcomes[..., None] - quantiles
    # Under asinh, the same error costs more at a higher quantile.
    states = (centre + jax.lax.stop_gradient(quantiles) * batch.design.unit).clip(-8, 8)
    stretch = jnp.where(batch.compressed[:, None, None], jnp.sqrt(jnp.cosh(states) / jnp.cosh(centre)).clip(0.5, 3), 1)
    pinball = errors * (np.array(LEVELS, np.float32) - (errors < 0))
    return ((pinball * stretch) @ HEAD.importance * batch.weights).mean()


def trained(examples: Examples, recipe: Recipe, report: Callable[[int, Layers], None]) -> Layers:
    """Trains a new network by Muon, and calls `report` four times on the way."""
    layers = new_layers(examples.design, recipe)
    rates = optax.join_schedules(
        [optax.linear_schedule(0, recipe.rate, _WARM_STEPS), optax.linear_schedule(recipe.rate, 0, recipe.steps)],
        [_WARM_STEPS],
    )
    hidden = optax.contrib.muon(rates, weight_decay=recipe.decay)
    heads = optax.adamw(lambda step: rates(step) * recipe.head_share, b2=0.99, weight_decay=recipe.decay)
    roles = {name: ["head" if name == "shape" or "gates" in name else "hidden"] * 2 for name in layers}
    optimiser = optax.chain(optax.clip_by_global_norm(10), optax.partition({"hidden": hidden, "head": heads}, roles))

    @jax.jit
    def step(layers: Layers, state: Any, batch: Examples, noise: Array) -> tuple[Layers, Any]:
        batch = batch._replace(design=batch.design._replace(issue=batch.design.issue + noise))
        updates, state = optimiser.update(jax.grad(_loss)(layers, batch), state, layers)
        return optax.apply_updates(layers, updates), state

    rng, state = np.random.default_rng(recipe.seed), optimiser.init(layers)
    noises = recipe.noise * rng.standard_normal((64 * _BATCH, *examples.design.issue.shape[1:]), np.float32)
    count = len(examples.outcomes)
    order = np.concatenate([rng.permutation(count) for _ in range(recipe.steps * _BATCH // count + 1)])
    for number in range(1, recipe.steps + 1):
        rows, start = order[(number - 1) * _BATCH : number * _BATCH], rng.integers(len(noises) - _BATCH)
        layers, state = step(layers, state, _batch(examples, rows), noises[start : start + _BATCH])
        if number % (recipe.steps // 4) == 0:
            report(number, layers)
    return jax.tree.map(np.asarray, layers)


@jax.jit
def _scored(layers: Layers, batch: Examples) -> tuple[Any, Any]:
    batch, quantiles = _forecast(layers, batch)
    levels, design = np.array(LEVELS, np.float32)[_BODY], batch.design

    def values(units: Any) -> Any:
        states = design.centre + units * design.unit
        return jnp.where(batch.compressed[:, None, None], jnp.sinh(states.clip(-12, 12)), states)

    errors = values(batch.outcomes[..., None]) - values(jnp.sort(quantiles)[..., _BODY])
    cost = jnp.where(batch.compressed[:, None], 1, batch.weights / design.unit[..., 0])
    held = (errors[..., 0] >= 0) & (errors[..., -1] <= 0)
    return (2 * (errors * (levels - (errors < 0))).mean(axis=2) * cost).sum(axis=1), held.mean(axis=1)


def scores(layers: Layers, examples: Examples) -> dict[str, float]:
    """The geometric mean of the sites' CRPS, over that of the design's centre, by age and horizon; and the coverage."""
    still = jax.tree.map(np.zeros_like, layers)
    batches = [_batch(examples, rows) for rows in np.array_split(np.arange(len(examples.outcomes)), 8)]
    (losses, held), (plain, _) = (np.hstack([_scored(own, batch) for batch in batches]) for own in (layers, still))
    _, first, site = np.unique(examples.sites[:, 0], return_index=True, return_inverse=True)
    ratios = np.log((np.bincount(site, losses) + 1e-3) / (np.bincount(site, plain) + 1e-3)).clip(-1, 1)
    _, age, hours = examples.sites[first].T
    groups = {"first week": age < 7, "near": (age >= 7) & (hours <= 4), "far": (age >= 7) & (hours > 4)}
    return {name: float(np.exp(ratios[own].mean())) for name, own in groups.items()} | {"coverage": float(held.mean())}
