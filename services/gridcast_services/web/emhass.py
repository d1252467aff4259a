"""Curves and tariffs as the runtime parameters of EMHASS's `naive-mpc-optim` action, in the form that 0.18 reads."""

from __future__ import annotations

import math
from collections.abc import Mapping
from statistics import fmean

from gridcast_schemas.durations import MINUTE
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.messages import instant
from gridcast_schemas.replies import EmhassParameters
from gridcast_schemas.tariffs import Tariff
from gridcast_services.web.curves import Curve

KEYS = {
    "pv": "pv_power_forecast",
    "load": "load_power_forecast",
    "price": "load_cost_forecast",
    "sell": "prod_price_forecast",
}

_WATTS = {"W": 1.0, "kW": 1e3, "MW": 1e6}
_PER_KWH = {"kWh": 1.0, "MWh": 1e-3}
_FEWEST_STEPS = 5
_LOW_LEVEL = 0.1


def runtime_parameters(
    wanted: Mapping[str, tuple[Curve, float]], tariffs: Mapping[str, Tariff], now: float
) -> EmhassParameters:
    """Converts curves to EMHASS's units, watts and currency per kWh, on one grid of steps.

    `wanted` has a curve and a quantile level for some of the roles in `KEYS`, and `tariffs` may have one for `price`
    and for `sell`. The steps run from `now`, in seconds since 1970, to the end of the shortest curve. Raises
    `GridcastError` if the units or the steps do not suit EMHASS.
    """
    step, first = _grid([curve for curve, _ in wanted.values()], now)
    series = {KEYS[role]: _by_step(role, curve, level, first, step) for role, (curve, level) in wanted.items()}
    starts = range(first, first + step * min(map(len, series.values())), step)
    if len(starts) < _FEWEST_STEPS:
        raise GridcastError(
            f"EMHASS needs {_FEWEST_STEPS} steps and {len(starts)} are left; lengthen the streams' horizon"
        )
    if "pv" in wanted and (pv := wanted["pv"][0]).has_level(_LOW_LEVEL):
        # EMHASS moves towards this one for caution, so it may not be the higher of the two.
        series["pv_power_forecast_p10"] = _by_step("pv", pv, min(wanted["pv"][1], _LOW_LEVEL), first, step)
    for role, tariff in tariffs.items():
        if role not in wanted and tariff.rate is None:
            raise GridcastError(f"{role}_tariff has no rate, so it needs a stream as {role}")
        market = series.get(KEYS[role], [0.0] * len(starts))
        # A period may begin inside a step.
        series[KEYS[role]] = [
            fmean(tariff.price(minute, price) for minute in range(start, start + step, MINUTE))
            for start, price in zip(starts, market, strict=False)
        ]
    keyed = {
        key: {instant(start).isoformat(): round(value, 6) for start, value in zip(starts, values, strict=False)}
        for key, values in series.items()
    }
    return EmhassParameters(step // MINUTE, len(starts), **keyed, method_ts_round="first")


def _grid(curves: list[Curve], now: float) -> tuple[int, int]:
    """The longest step that lies within one granule of every curve, and the start of the current step."""
    origin = curves[0].origin
    step = math.gcd(*(curve.granule for curve in curves), *(curve.origin - origin for curve in curves))
    if step % MINUTE:
        raise GridcastError("EMHASS takes steps of whole minutes, and these streams' granules are not")
    first = int(max([now, *(each.forecast.issued_at.timestamp() for curve in curves for each in curve.outlooks)]))
    return step, first - (first - origin) % step


def _by_step(role: str, curve: Curve, level: float, first: int, step: int) -> list[float]:
    factor, passed = _factor(role, curve), (first - curve.origin) % curve.granule // step
    return [value * factor for value in curve.quantile(level, first) for _ in range(curve.granule // step)][passed:]


def _factor(role: str, curve: Curve) -> float:
    power = role in ("pv", "load")
    factor = _WATTS.get(curve.unit) if power else _PER_KWH.get(curve.unit[-3:])
    if factor is None:
        needed = "W, kW or MW" if power else "a currency per kWh or MWh"
        raise GridcastError(f"{role} must be in {needed}, but the unit of {curve.stream!r} is {curve.unit!r}")
    return factor
