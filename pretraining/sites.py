"""The sites that the network learns from: stretches of real series, varied and mixed, and simulated ones."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from datetime import datetime
from typing import Any, NamedTuple, TypeVar
from zoneinfo import ZoneInfo

import numpy as np
from numpy.random import Generator

from gridcast.arrays import Array
from gridcast_schemas.durations import DAY, HOUR, MINUTE
from pretraining.real import Series, chances, recorded
from pretraining.simulated import loads, markets, weather
from pretraining.simulated.noise import Simulated, between, drift, forecast_of, smoothed, steps, wander

_T = TypeVar("_T")
_FIRST_DAY = 20_089
_SIMULATED_SHARES = {"load": 0.3, "price": 0.3, "pv": 0.1, "wind": 0.3}
_SIMULATORS: dict[str, dict[Callable[[Generator, Array], Simulated], float]] = {
    "load": {loads.home: 8, loads.feeder: 7, loads.workplace: 5, loads.charger: 2, loads.machine: 4, loads.driven: 2},
    "price": {markets.market: 5, markets.bid_stack: 6, loads.driven: 0.7},
    "pv": {weather.plant: 1},
    "wind": {weather.wind: 10, loads.driven: 1},
}
_WITH_CLOCK = 0.75
SIMULATED = "simulated"


class Site(NamedTuple):
    """Regular ticks and known inputs, NaN where missing. The first interval begins at `start`, a UTC midnight."""

    table: dict[str, Any]
    """The settings of a stream that takes them."""
    start: int
    step: int
    values: Array
    known: list[Array]
    source: str = SIMULATED

    @property
    def seconds(self) -> Array:
        """When each tick's interval begins."""
        return self.start + self.step * np.arange(len(self.values))


def one_of(rng: Generator, shares: Mapping[_T, float]) -> _T:
    """A key at random, in proportion to its value."""
    weights = np.array(list(shares.values()), float)
    return list(shares)[rng.choice(len(shares), p=weights / weights.sum())]


def site_of(
    rng: Generator, kinds: tuple[str, ...], days: int, sources: frozenset[str], with_inputs: bool, plain: bool
) -> Site | None:
    """A random site of one of these kinds, over at most so many days. A `plain` one is real, and as it was measured."""
    series, shares = chances(kinds, sources)
    if not series or (not plain and rng.random() < _SIMULATED_SHARES[kinds[0]] * (1 + 0.7 * with_inputs)):
        site = _simulated(rng, kinds[0], days)
    else:
        chosen = series[rng.choice(len(series), p=shares)]
        site = _stretch(rng, chosen, days)
        if np.isfinite(site.values).mean() < 0.4 or not np.nanstd(site.values):
            return None
        if not plain:
            site = _varied(rng, site, [each for each in series if each.file == chosen.file])
        if with_inputs and not site.known:
            site = site._replace(known=_simulated_inputs(rng, site))
    if not plain:
        site = _with_gaps(rng, _changed(rng, site))
    if with_inputs and (not site.known or rng.random() < 0.15):
        site = site._replace(known=[_vendor_forecast(rng, site)])
    if rng.random() > _WITH_CLOCK:
        site = site._replace(table=site.table | {"timezone": "UTC"})
    return site if with_inputs else site._replace(known=[])


def _simulated(rng: Generator, kind: str, days: int) -> Site:
    make = one_of(rng, _SIMULATORS[kind])
    step = MINUTE * one_of(rng, {1: 0.15 * (kind != "price"), 5: 0.65, 15: 0.2})
    start = (_FIRST_DAY + int(rng.integers(365))) * DAY
    seconds = start + step * np.arange(days * DAY // step)
    values, causes = make(rng, seconds)
    if make not in (markets.market, loads.driven):
        causes = [forecast_of(rng, seconds, cause) for cause in causes]
    site = Site({"kind": kind, "timezone": "Etc/GMT"}, start, step, values * between(rng, 1, 30), causes)
    return _with_rooftop(rng, site) if kind == "load" and rng.random() < 0.25 else site


def _stretch(rng: Generator, series: Series, days: int) -> Site:
    start, step, values = recorded(series.file, series.column)
    per_day = DAY // step
    seen = np.flatnonzero(np.isfinite(values[::per_day]) | np.isfinite(values[per_day // 2 :: per_day]))
    first = int(rng.integers(seen[0], max(seen[-1] - days, seen[0]) + 1))
    own = slice(first * per_day, (first + days) * per_day)
    table: dict[str, Any] = {"kind": series.kind, "timezone": series.timezone}
    if series.place and rng.random() < (0.7 if series.kind == "irradiance" else 0.3):
        table |= dict(zip(("latitude", "longitude", "altitude"), series.place, strict=True))
    site = Site(table, start + first * DAY, step, values[own].astype(float), [], series.source)
    for name in series.causes:
        cause = recorded(series.file, name).values[own].astype(float)
        is_forecast = any(word in name for word in ("nwp", "forecast", "day_ahead"))
        if np.isfinite(cause).mean() > 0.5:
            site.known.append(cause if is_forecast else forecast_of(rng, site.seconds, cause))
    if series.column == "wind_speed" and np.nansum(site.values) > 0:
        return site._replace(values=weather.wind_power(rng, site.values / np.nanmean(site.values)))
    return site if series.kind in ("load", "price") else site._replace(values=site.values.clip(min=0))


def _varied(rng: Generator, site: Site, neighbours: list[Series]) -> Site:
    """Makes a real stretch stand for another site."""
    kind, values = site.table["kind"], site.values
    if kind == "irradiance" and "latitude" in site.table:
        return site._replace(values=values * rng.uniform(0.9, 1.1))
    if kind in ("pv", "irradiance"):
        facing = np.exp(rng.uniform(0, 0.3) * np.cos(2 * np.pi * (site.seconds / DAY + rng.random())))
        values = np.minimum((values / np.nanmax(values)) ** rng.uniform(0.9, 1.25) * facing, rng.uniform(0.6, 3))
        if kind == "irradiance" and rng.random() < 0.4:
            return site._replace(values=values * np.nanmax(site.values))
        peak = between(rng, 1, 30)
        rated = {"capacity": peak * rng.uniform(1, 1.5)} if rng.random() < 0.4 else {}
        return site._replace(table=site.table | {"kind": "pv"} | rated, values=values * peak)
    if kind == "wind":
        # Weather that runs backwards is still weather, and the real days are few.
        order = slice(None, None, rng.choice([1, 1, -1]))
        return site._replace(values=values[order] ** rng.uniform(0.8, 1.25), known=[each[order] for each in site.known])
    if kind == "load" and len(neighbours) > 4 and rng.random() < 0.2:
        for place in rng.choice(len(neighbours), rng.integers(1, 4)):
            values = values + _beside(site, neighbours[place]) * np.nanstd(site.values) * between(rng, 0.3, 1.5)
    if rng.random() < 0.4:
        values = values + np.nanmedian(values) * (between(rng, 0.5, 1.8) - 1)
    if kind == "price" and site.step == HOUR and rng.random() < 0.25:
        return _real_time(rng, site._replace(values=values))
    site = site._replace(values=values)
    return _with_rooftop(rng, site) if kind == "load" and rng.random() < 0.1 else site


def _beside(site: Site, series: Series) -> Array:
    """Another series at the same times, in units of its deviation. Zeros if it has too few values there."""
    start, step, values = recorded(series.file, series.column)
    own = values[(site.start - start) // step :][: len(site.values)]
    if len(own) < len(site.values) or np.isfinite(own).mean() < 0.9 or not np.nanstd(own):
        return np.zeros(len(site.values))
    return own / np.nanstd(own)


def _real_time(rng: Generator, auction: Site) -> Site:
    step = MINUTE * one_of(rng, {5: 1, 15: 1})
    site = auction._replace(step=step, values=auction.values.repeat(HOUR // step))
    values, known = markets.real_time(rng, site.seconds, site.values)
    return site._replace(values=values, known=known)


def _with_rooftop(rng: Generator, site: Site) -> Site:
    seconds = site.seconds
    clear = weather.clearness(rng, seconds)
    if rng.random() < 0.5:  # over a region, clouds even out
        clear = smoothed(clear, seconds, 3 * HOUR) ** rng.uniform(0.4, 1)
    sun = weather.sun(rng, seconds + _hours_from_utc(site) * HOUR)
    size = between(rng, 1, 12) * np.nanstd(site.values)
    known = [*site.known, sun * forecast_of(rng, seconds, clear)]
    return site._replace(values=site.values - size * sun * clear, known=known)


def _hours_from_utc(site: Site) -> float:
    offset = datetime.fromtimestamp(site.start, ZoneInfo(site.table["timezone"])).utcoffset()
    return offset.total_seconds() / HOUR if offset else 0.0


def _changed(rng: Generator, site: Site) -> Site:
    """Some loads move to another feeder, grow, shrink or get a large new part, and some plants lose a part."""
    seconds, kind, luck = site.seconds, site.table["kind"], rng.random()
    if kind == "load" and luck < 0.02:
        added = loads.charger(rng, seconds)[0] * (seconds > rng.choice(seconds))
        return site._replace(values=site.values + added * np.nanmedian(np.abs(site.values)) * between(rng, 1, 50))
    if kind == "irradiance" or luck > (0.12 if kind == "load" else 0.05):
        return site
    change = (steps if rng.random() < 0.7 else drift)(rng, seconds, between(rng, 3 * DAY, 30 * DAY))
    return site._replace(values=site.values * np.exp(between(rng, 0.05, 1) * change))


def _with_gaps(rng: Generator, site: Site) -> Site:
    if rng.random() > 0.12:
        return site
    gone = steps(rng, site.seconds, between(rng, site.step, 2 * DAY)) > rng.uniform(1, 2.5)
    return site._replace(values=np.where(gone, np.nan, site.values))


def _simulated_inputs(rng: Generator, site: Site) -> list[Array]:
    """Simulated forecasts of what drives a real series that came without any."""
    values, seconds = site.values, site.seconds
    if site.table["kind"] not in ("pv", "irradiance"):
        state = np.arcsinh(values / (np.nanmedian(np.abs(values)) + 1e-9))
        return [forecast_of(rng, seconds, state.clip(*np.nanquantile(state, [0.01, 0.98])))]
    by_day = np.nan_to_num(values).reshape(-1, DAY // site.step)
    clear = np.array([by_day[max(day - 7, 0) : day + 8].max(axis=0) for day in range(len(by_day))]).ravel()
    lit = np.flatnonzero((clear > 0.05 * clear.max()) & np.isfinite(values))
    sky = forecast_of(rng, seconds, np.interp(np.arange(len(values)), lit, values[lit] / clear[lit]))
    return [sky, sky.clip(0.05, 1.05) * clear][: 1 + (rng.random() < 0.7)]


def _vendor_forecast(rng: Generator, site: Site) -> Array:
    """A simulated forecast of the value itself, from nearly perfect to poor."""
    moves = np.nanmean(np.abs(np.diff(site.values)))
    error = between(rng, 0.2, 4) * moves * wander(rng, site.seconds, between(rng, MINUTE, 8 * HOUR))
    return site.values + error * (site.values != 0)
