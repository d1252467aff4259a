"""A load-flow study's estimates as plain values. docs/studies.md describes them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridcast.arrays import Array
from gridcast.studies.load_flow import MONTE_CARLO, Estimate, Study, errors_against
from gridcast_schemas.messages import instant


def summarise(study: Study, estimates: Mapping[str, Estimate]) -> dict[str, Any]:
    """Limits come likeliest first, by the first method; then those that are fewest deviations away."""
    reference, methods, limits = estimates.get(MONTE_CARLO), {}, []
    for name, each in estimates.items():
        methods[name] = {"flows": each.flows, "not_converged": each.failed}
        own: dict[str, Any] = methods[name]
        if each is reference:
            own |= {"any_limit_broken": each.any_ever, "no_solution": each.failing}
        elif reference:
            own["errors"] = errors_against(reference, each, study.quantities)
    first = next(iter(estimates.values()))
    # Switched-off lines and buses without supply have no result.
    solved = np.asarray(np.isfinite(first.mean).any(axis=0) | np.isnan(first.mean).all())
    for place, quantity in enumerate(study.quantities):
        if np.isfinite(quantity.high) and solved[place]:
            row = {
                "name": quantity.name,
                "kind": quantity.kind,
                "element": quantity.element,
                "number": int(quantity.number),
            }
            row |= {"low": quantity.low if np.isfinite(quantity.low) else None, "high": quantity.high}
            by_method = {name: _of(each, place) for name, each in estimates.items()}
            mean, deviation = first.mean[:, place], first.deviation[:, place]
            room = (np.minimum(mean - quantity.low, quantity.high - mean) + 1e-3) / (deviation + 1e-9)
            limits.append(
                (
                    -np.nan_to_num(first.broken[:, place]).max(),
                    np.nan_to_num(room).min(),
                    place,
                    row | {"methods": by_method},
                )
            )
    steps = [instant(start).isoformat() for start in study.futures.starts]
    return {
        "schema": 1,
        "steps": steps,
        "paths": len(study.futures.weights),
        "methods": methods,
        "limits": [row for *_, row in sorted(limits)],
    }


def _of(estimate: Estimate, place: int) -> dict[str, Any]:
    found: dict[str, Any] = {
        name: _plain(getattr(estimate, name)[:, place]) for name in ("mean", "deviation", "broken")
    }
    return found if estimate.ever is None else found | {"ever_broken": float(estimate.ever[place])}


def _plain(values: Array) -> list[float | None]:
    return [round(value, 9) if np.isfinite(value) else None for value in values.tolist()]
