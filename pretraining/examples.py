"""What a stream at a random site would have seen at some issue times, through the engine's own features."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gridcast.arrays import Array
from gridcast.features.day_profile import NO_SEASON, SEASONAL, DayProfile, build_profile
from gridcast.features.earlier_days import earlier_days
from gridcast.features.past import RollingSamples, past_of
from gridcast.features.rolling import build_samples
from gridcast.features.transforms import Transform
from gridcast.models.auto import input_effects
from gridcast.models.auto.design import Design, design_of
from gridcast.models.auto.profiles import profiles_of
from gridcast.timeseries.granules import LATE_SHARE
from gridcast.timeseries.history import LOOKBACK, History
from gridcast.timeseries.sealing import COLUMNS, MEAN, seal
from gridcast.training.refit import one_thread
from gridcast_schemas.durations import DAY, HOUR, MINUTE
from gridcast_schemas.settings import MAX_LEADS, StreamSettings, stream_settings
from pretraining.simulated.noise import between
from pretraining.sites import Site, one_of, site_of

LEADS_PER_ISSUE = 6
_ISSUES, _ISSUE_DAYS = 48, 10
_GRANULES = {1: 0.25, 2: 0.05, 5: 1, 10: 1.6, 15: 2, 30: 1.8, 60: 1.4, 120: 0.05, 360: 0.03, 1440: 0.005}
"""In minutes, with how often each is chosen."""
_HORIZONS = {1: 2.5, 2: 1.5, 4: 1, 12: 0.7, 24: 3.5, 48: 0.5, 120: 0.1}
"""In hours, likewise."""
_AGES = {(0.02, 1): 0.1, (1, 7): 0.17, (7, 28): 0.15, (29, 36): 0.58}
"""The days of history at a site's first issue time, likewise."""
SOLAR = ("pv", "irradiance")
_FAMILIES = {("load",): 43, ("price",): 21, SOLAR: 25, ("wind",): 11}
_WITH_INPUTS, _FORGETFUL = 0.1, 0.02
_REGRESSION_TARGETS = 4000


class Examples(NamedTuple):
    """Issue times with some leads each, in half precision. The first axes of the arrays are (rows, leads)."""

    design: Design
    """Its `centre` is a state, and not a change."""
    outcomes: Array
    """In the design's units."""
    weights: Array
    """What an error of one unit costs, beside the site's usual error."""
    compressed: Array
    """(rows,) Whether the states have gone through asinh."""
    sites: Array
    """(rows, 3) The site's number, its age in days, and its horizon in hours."""
    sources: Array
    """(rows,) Their names."""


class Request(NamedTuple):
    """Which site to draw, and from what."""

    seed: int
    number: int
    sources: frozenset[str]
    plain: bool = False
    """Whether to take only real series as they were measured, as a validation does."""
    first_sun: bool = False
    """Whether to take only solar streams in their first two days, which have no envelope and are otherwise few."""


class _Stream(NamedTuple):
    """A site's whole past, as a stream holds it."""

    source: str
    settings: StreamSettings
    history: History
    transform: Transform
    profile: DayProfile
    known: Array
    """(granules, inputs) By the places of the profile's timeline."""

    def samples(self, numbers: Array, memory: int | None = None) -> RollingSamples:
        timeline, leads = replace(self.profile.timeline, known=self.known), self.settings.leads
        views = self.known[numbers[:, None] - timeline.first + np.arange(leads + 1)]
        # A warm-up also forecasts the day on which the sky is not yet known.
        profile = replace(self.profile, known=np.ones_like(self.profile.known), table=self.profile.table.copy())
        if memory:
            profile.table[:, SEASONAL] = NO_SEASON
        samples = build_samples(self.history, profile, self.transform, numbers, leads)
        return RollingSamples(**vars(samples), past=past_of([timeline] * len(numbers), numbers, views, memory))


def examples_of(request: Request) -> tuple[Examples, dict[str, list[str]]] | None:
    """Some targets of one random site, and the names of their inputs. None if the site has too few values."""
    rng = np.random.default_rng([request.seed, request.number])
    with_inputs = rng.random() < _WITH_INPUTS
    age = between(rng, 3, 150) if with_inputs else between(rng, *one_of(rng, _AGES))
    if request.first_sun:
        with_inputs, age = False, rng.uniform(0.03, 2) * rng.choice([0.5, 1])
    span = min(max(age, 0.15), _ISSUE_DAYS) * (2 if with_inputs else 1)
    hours = one_of(rng, _HORIZONS)
    kinds = SOLAR if request.first_sun else one_of(rng, _FAMILIES)
    site = site_of(rng, kinds, int(age + span + hours / 24) + 3, request.sources, with_inputs, request.plain)
    if site is None:
        return None
    fitting = {minutes * MINUTE: share for minutes, share in _GRANULES.items() if minutes * MINUTE % site.step == 0}
    fitting[site.step] *= 2 if hours < 12 else 1
    longest = MAX_LEADS if rng.random() < 0.1 else 96
    granule = one_of(rng, {each: share * (0.1 + (hours * HOUR <= longest * each)) for each, share in fitting.items()})
    leads = int(np.clip(hours * HOUR // granule, 2, longest))
    settings = stream_settings(
        site.table | {"granule": f"{granule}s", "horizon": f"{leads * granule}s", "window": "400d"}
    )

    rows = granule_rows(site.values.reshape(-1, granule // site.step))
    born = int(rng.integers(settings.per_day))
    rows[:born] = np.nan
    first = min(born + max(int(age * settings.per_day), 2), len(rows) * 3 // 4)
    places = np.flatnonzero(~np.isnan(rows[: len(rows) - 1, MEAN]))
    later = places[(places >= first) & (places <= first + span * settings.per_day)]
    if len(later) < 2 or places[0] >= first:
        return None
    with one_thread():
        stream = _stream(rng, site, settings, rows, first, whole=with_inputs)
        zero = site.start // granule + 1
        return _examples(rng, stream, zero + places[places < first - leads], zero + later, (request.number, age))


def granule_rows(ticks: Array) -> Array:
    """(granules, COLUMNS) A history's rows, from (granules, ticks). A granule that lacks a tick is a gap."""
    count = ticks.shape[1]
    roughness = np.abs(np.diff(ticks, axis=1)).sum(axis=1) / (count - 1 or 1)
    late = ticks[:, -(round(LATE_SHARE * count) or 1) :].mean(axis=1)
    extremes, newest = (ticks.min(axis=1), ticks.max(axis=1)), (ticks[:, -1], ticks[:, max(count - 2, 0)])
    rows = np.column_stack([ticks.mean(axis=1), *extremes, roughness, *newest, late, np.full(len(ticks), count)])
    return np.where(np.isnan(rows[:, :1]), np.nan, rows).astype(np.float32)


def _stream(rng: Generator, site: Site, settings: StreamSettings, rows: Array, first: int, whole: bool) -> _Stream:
    history, per_day = History(settings), settings.per_day
    history.load(dict(enumerate(map(seal, rows.reshape(-1, per_day, COLUMNS)), site.start // DAY)))
    history = history.unsealed()
    transform = Transform.fit(settings, rows[: first + 1, MEAN])
    if settings.kind != "irradiance":  # a stream keeps its size until that is far off
        transform = transform.times(float(np.exp(rng.normal(0, 0.25))))
    profile = build_profile(settings, history, transform, history.days[0 if whole else first // per_day :])
    timeline = profile.timeline
    known = np.full((len(timeline.weekdays), len(site.known)), np.nan, np.float32)
    for column, values in enumerate(site.known):
        known[len(timeline.states) - len(rows) : len(timeline.states), column] = values.reshape(len(rows), -1).mean(1)
    if site.known and rng.random() < 0.1:  # a feed that stops for days
        known[np.arange(len(known)) // (2 * per_day) % 4 == 0] = np.nan
    return _Stream(site.source, settings, history, transform, profile, known)


def _examples(
    rng: Generator, stream: _Stream, earlier: Array, later: Array, site: tuple[int, float]
) -> tuple[Examples, dict[str, list[str]]] | None:
    settings, has_inputs = stream.settings, bool(stream.known.shape[1])
    leads, profile = settings.leads, stream.profile
    lit = (profile.ceiling > 0).cumsum()
    later = later[lit[profile.position(later) + leads] > lit[profile.position(later)]]
    if not len(later):
        return None
    count = _ISSUES * 2 if has_inputs else min(_ISSUES, max(len(later) // 3, 2), int(8 + 20 * site[1]))
    forgets = not has_inputs and rng.random() < _FORGETFUL
    samples = stream.samples(
        np.unique(rng.choice(later, count)), int(between(rng, 3, LOOKBACK + 1)) if forgets else None
    )
    days = earlier_days(samples.past, samples.base)
    profiles, expected = profiles_of(days), None
    if has_inputs and (effects := _effects(rng, stream, earlier)):
        views = samples.past.known
        views[np.arange(leads + 1) > rng.integers(-leads // 4, 12 * leads, (len(views), 1))] = np.nan
        views[rng.random(len(views)) < 0.03, :, rng.integers(views.shape[2])] = np.nan
        expected = effects.expected(samples, days, profiles)[0]
    named = design_of(samples, days, profiles, expected)

    chance = samples.weight**0.5 * (1 + 3 / np.arange(1, leads + 1))
    rows = np.flatnonzero(chance.any(axis=1))
    if len(rows) < 2:
        return None
    cumulative = chance[rows].cumsum(axis=1, dtype=float)
    marks = (np.arange(LEADS_PER_ISSUE) + rng.random((len(rows), 1))) / LEADS_PER_ISSUE * cumulative[:, -1:]
    chosen = rows[:, None], (cumulative[:, None] <= marks[..., None]).sum(axis=2).clip(max=leads - 1)
    design = Design(*(part[rows] for part in named.design[:3]), *(part[chosen] for part in named.design[3:]))
    unit, miss = design.unit[..., 0], samples.change[chosen] - design.centre[..., 0]
    centre = design.centre + samples.base[rows, None, None]
    # An error costs what it does in the stream's unit, beside the size that this site's errors have.
    cost = samples.weight[chosen] ** 0.5 * (
        np.cosh(centre[..., 0].clip(-4, 4)) ** 0.6 if stream.transform.compress else 1
    )
    usual = np.mean(cost * (unit + np.abs(miss)) / 2) + 0.003 * cost.mean()
    examples = Examples(
        design=Design(*map(_halved, design._replace(centre=centre))),
        outcomes=_halved(miss / unit),
        weights=np.minimum(cost * unit / usual, 5).astype(np.float32),
        compressed=np.full(len(rows), stream.transform.compress),
        sites=np.tile(np.array([*site, settings.horizon / HOUR], np.float32), (len(rows), 1)),
        sources=np.full(len(rows), stream.source),
    )
    return examples, named.names


def _effects(rng: Generator, stream: _Stream, earlier: Array) -> input_effects.InputEffects | None:
    if len(earlier) < 12:
        return None
    samples = stream.samples(np.unique(rng.choice(earlier, _REGRESSION_TARGETS // max(stream.settings.leads, 12))))
    days = earlier_days(samples.past, samples.base)
    found = input_effects.fit(samples, days, profiles_of(days), None, int(rng.integers(1 << 31)))
    return found[0] if found else None


def _halved(values: Array) -> Array:
    return values.clip(-3e4, 3e4).astype(np.float16)
