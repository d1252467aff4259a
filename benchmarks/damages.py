"""Simulated faults and regime changes, to lay over a real series."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gridcast.arrays import Array
from gridcast_schemas.durations import DAY, HOUR

Change = Callable[[Array, Array, float], Array]
"""Takes each tick's hours from the series' usual peak, its values and its usual peak, and gives new values."""

_GENERATORS, _SOLAR = ("pv", "wind"), ("pv", "irradiance")
_METERED = (*_GENERATORS, "load")


class Damage(NamedTuple):
    """One way in which a feed goes wrong, and the period in which its forecasts are then scored."""

    kinds: tuple[str, ...]
    change: Change
    seconds: float
    """How long it lasts. Zero is one tick, and infinity is for good."""
    settling: float = 0
    """Seconds from its end, or from its start if it has no end, until CRPS counts."""


def _times(factor: float) -> Change:
    return lambda hours, values, peak: values * factor


def _constant(value: float) -> Change:
    return lambda hours, values, peak: np.full(len(values), value)


def _curtailed(first: float, last: float) -> Change:
    return lambda hours, values, peak: np.where((first <= hours) & (hours < last), 0, values)


def _exporting(hours: Array, values: Array, peak: float) -> Array:
    return values - 1.5 * peak * np.cos(hours / 12 * np.pi).clip(min=0) ** 1.5


def _added(factor: float, hours_on: float, every: float = 24) -> Change:
    """A device that draws so many times the mean value, for some hours in every so many."""

    def change(hours: Array, values: Array, peak: float) -> Array:
        noise = np.random.default_rng(0).lognormal(0, 0.03, len(values))
        return values + factor * np.nanmean(values) * noise * ((hours - 7) % every < hours_on)

    return change


def _true(kinds: tuple[str, ...], change: Change) -> Damage:
    return Damage(kinds, change, np.inf, 21 * DAY)


TRUE_CHANGES = {
    "A charger of 10 times the mean": _true(("load",), _added(10, 3)),
    "A charger of 40 times the mean": _true(("load",), _added(40, 3)),
    "A pump of 100 times the mean": _true(("load",), _added(100, 1, every=6)),
    "A new shift of 2 times the mean": _true(("load",), _added(2, 8)),
    "A new shift of 100 times the mean": _true(("load",), _added(100, 16)),
    "A second array, to 2 times the plant": _true(("pv",), _times(2)),
    "A second array, to 10 times the plant": _true(("pv",), _times(10)),
    "A second array, to 100 times the plant": _true(("pv",), _times(100)),
}
"""They are scored three weeks on."""

DAMAGES = {
    "One overflow tick": Damage((*_METERED, "price", "irradiance"), _constant(214748364.7), 0),
    "One tick of 65535": Damage(_METERED, _constant(65535), 0),
    "One wild tick, no known code": Damage(_METERED, lambda hours, values, peak: np.full(len(values), 137 * peak), 0),
    "An hour of overflow": Damage((*_METERED, "price"), _constant(4294967295), HOUR),
    "A day times 1,000": Damage(_METERED, _times(1000), DAY),
    "Midday curtailment ends after 17 days": Damage(("pv",), _curtailed(-2, 2), 17 * DAY),
    "Afternoon curtailment ends after 17 days": Damage(("pv",), _curtailed(0, 12), 17 * DAY),
    "Snow melts after 17 days": Damage(("pv",), _times(0.01), 17 * DAY),
    "Thin snow melts after 17 days": Damage(_SOLAR, _times(0.1), 17 * DAY),
    "An outage ends after 17 days": Damage(_METERED, _times(0), 17 * DAY),
    "W becomes kW, from the next day on": Damage((*_METERED, "price"), _times(0.001), np.inf, DAY),
    "kW becomes W, from the next day on": Damage((*_METERED, "price"), _times(1000), np.inf, DAY),
    "The plant or load doubles": Damage(_METERED, _times(2), np.inf),
    "A load starts to export": Damage(("load",), _exporting, np.inf),
    "Six hours times 1,000": Damage(_METERED, _times(1000), 6 * HOUR),
} | TRUE_CHANGES
