"""From closed granules to forecasts, and from each outcome back into calibration, for many streams at once.

Streams that are shaped alike share one array operation for each step. No step mixes their rows, so a stream's numbers
are the same, bit for bit, whichever others close with it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from weakref import WeakValueDictionary

import numpy as np

from gridcast import pending, scorecard, warmup
from gridcast.almanac import CEILING, REFERENCE
from gridcast.arrays import Array
from gridcast.calibration import Calibration, ascending
from gridcast.closing import Closing
from gridcast.copula import UNSEEN
from gridcast.features import Evidence, Inputs, build_inputs
from gridcast.history import LOOKBACK
from gridcast.issue import Issue, status_of
from gridcast.models.registry import model_class
from gridcast_schemas.settings import StreamSettings

_SHAPE = ("kind", "granule", "horizon", "levels", "coverages", "model", "model_options", "calibration", "scenarios")
_STREAMS_AT_ONCE, _VALUES_AT_ONCE = 64, 50_000
"""More would no longer fit into the processor's cache."""
_ISSUERS: WeakValueDictionary[str, Issuer] = WeakValueDictionary()


def issuer_of(settings: StreamSettings) -> Issuer:
    """The same object for all streams that are shaped alike."""
    shape = repr([getattr(settings, name) for name in _SHAPE])
    return _ISSUERS.get(shape) or _ISSUERS.setdefault(shape, Issuer(settings))


class Issuer:
    def __init__(self, settings: StreamSettings) -> None:
        self._settings, self._calibration = settings, Calibration(settings)
        self._foresees_spikes = model_class(settings.model).foresees_spikes
        self._shape = settings.leads, len(settings.levels)
        self._at_once = min(max(_VALUES_AT_ONCE // (self._shape[0] * self._shape[1]), 1), _STREAMS_AT_ONCE)

    def issue(self, closings: Sequence[Closing]) -> list[Issue | None]:
        """One answer for each. No two are of the same stream."""
        alike, issues = defaultdict(list), dict[int, Issue]()
        for place, each in enumerate(closings):
            alike[each.issues, each.transform.decimals, each.ledger.scorecard is None].append(place)
        for places in alike.values():
            for start in range(0, len(places), self._at_once):
                some = places[start : start + self._at_once]
                issues.update(zip(some, self._close([closings[place] for place in some]), strict=False))
        return [issues.get(place) for place in range(len(closings))]

    def _close(self, closings: list[Closing]) -> list[Issue]:
        cards = [each.ledger.scorecard for each in closings if each.ledger.scorecard]
        published, forecast = pending.take([each.ledger.pending for each in closings], _numbers(closings))
        scored = [each.scored for each in closings]
        if any(scored):
            some = slice(None) if all(scored) else scored
            self._learn([each for each in closings if each.scored], published[some], forecast[some])
        if cards:
            granules = [each.granule for each in closings]
            fitted = np.array([bool(each.fitted) for each in closings])
            for place, before in scorecard.resolve(cards, granules, np.array(scored), fitted, published):
                closings[place].alarms_changed(granules[place].number, before)
        return self._forecast(closings, cards) if closings[0].issues else []

    def _learn(self, closings: list[Closing], published: Array, forecast: Array) -> None:
        ledgers = [each.ledger for each in closings]
        # No widening can reach an outcome beyond the limits, so trying would only wind the offsets up.
        reachable = [min(max(each.granule.mean, each.limits.lower), each.limits.upper) for each in closings]
        outcomes = np.array(reachable, np.float32)[:, None, None]
        above, below = outcomes > published, outcomes < published
        # A forecast that collapsed onto its outcome says nothing about its spread.
        forecast &= above[..., 0] | below[..., -1]
        if self._settings.calibration:
            offsets = np.array([ledger.offsets for ledger in ledgers])
            self._calibration.learn(offsets, above, below, forecast)
            for ledger, learned in zip(ledgers, offsets, strict=True):
                ledger.offsets[...] = learned
        for each, ranks in zip(closings, np.where(forecast, above.sum(axis=-1), UNSEEN), strict=True):
            each.ledger.learn_ranks(each.granule.number, ranks)

    def _forecast(self, closings: list[Closing], cards: list[scorecard.Scorecard]) -> list[Issue]:
        transform, leads = closings[0].transform, self._shape[0]
        entries = np.array([each.almanac.table[each.now : each.now + leads + 1] for each in closings])
        reference = entries[:, 1:, REFERENCE]
        newest = transform.forward(np.array([each.granule.mean for each in closings]), entries[:, 0, REFERENCE])
        persistence = transform.inverse(newest[:, None], reference)
        # At night all quantiles stay zero, and no model is asked.
        values, failed = np.zeros((2, len(closings), *self._shape)), np.zeros(len(closings), bool)
        if len(lit := np.flatnonzero(entries[:, 1:, CEILING].any(axis=1))):
            awake = [closings[place] for place in lit.tolist()]
            states, failed[lit] = self._states(awake, entries[lit])
            values[:, lit] = self._published(awake, states, entries[lit, 1:])
        if cards:
            scorecard.record(cards, _numbers(closings), values[0], values[1], persistence)
        columns = *values, persistence, reference.copy(), failed.tolist()
        issues = [_issue(each, *row) for each, *row in zip(closings, *columns, strict=True)]
        if self._foresees_spikes:
            return [_with_spikes(*each) for each in zip(issues, closings, entries, strict=True)]
        return issues

    def _states(self, closings: list[Closing], entries: Array) -> tuple[Array, Array]:
        """Quantiles of the state, and whose model has failed."""
        states = np.full((len(closings), *self._shape), np.nan)
        modelled = np.array([bool(each.fitted) for each in closings])
        if modelled.any():
            states[modelled] = _predict([each for each in closings if each.fitted], entries[modelled], self._shape)
        wanting = ~np.isfinite(states).all(axis=(1, 2))
        for place in np.flatnonzero(wanting).tolist():
            each = closings[place]
            states[place] = warmup.warmup_states(
                each.settings, each.history, each.almanac, each.transform, each.granule.number
            )
        if not ascending(states):
            states.sort(axis=-1)
        return states, wanting & modelled

    def _published(self, closings: list[Closing], states: Array, ahead: Array) -> Array:
        """(2, streams, leads, levels) With calibration and without."""
        transform, reference = closings[0].transform, ahead[..., REFERENCE, None].astype(float)
        calibrated = own = transform.inverse(states, reference)
        if self._settings.calibration:
            offsets = np.array([each.ledger.offsets for each in closings])
            calibrated = self._calibration.apply(offsets, own, ahead[..., REFERENCE, None])
        values = np.array([calibrated, own]).round(transform.decimals)
        bounds = [(each.limits.floor(each.history.negative), each.limits.upper) for each in closings]
        floor, upper = np.array(bounds).T[..., None, None]
        np.minimum(np.maximum(values, floor, out=values), np.minimum(ahead[..., CEILING, None], upper), out=values)
        values += 0.0  # no negative zero on the wire
        pending.put([each.ledger.pending for each in closings], _numbers(closings), values[0])
        return values


def _numbers(closings: list[Closing]) -> Array:
    return np.array([each.granule.number for each in closings])


def _inputs(closings: list[Closing], entries: Array) -> Inputs:
    references = np.array([each.almanac.reference[each.now - LOOKBACK + 1 : each.now + 1] for each in closings])
    evidence = Evidence(
        rows=np.array([each.history.recent(each.granule.number)[::-1] for each in closings]),
        reference=references[:, ::-1],
        entries=entries,
        size=np.array([each.transform.size for each in closings], np.float32)[:, None],
    )
    return build_inputs(evidence, closings[0].transform, apart=True)


def _with_spikes(issue: Issue, closing: Closing, entries: Array) -> Issue:
    if closing.fitted is None or "model_failed" in issue.flags:
        return issue
    try:
        states, chances = closing.fitted.model.spikes(_inputs([closing], entries[None]))[0].astype(float).T
        spikes = np.column_stack(
            [closing.transform.inverse(states, issue.reference), chances * (entries[1:, CEILING] > 0)]
        )
    except Exception:  # any plug may be at fault, and the quantiles stand without it
        return issue
    return issue._replace(spikes=spikes) if np.isfinite(spikes).all() else issue


def _predict(closings: list[Closing], entries: Array, shape: tuple[int, int]) -> Array:
    """NaN for a stream whose model fails."""
    inputs = _inputs(closings, entries)
    models = [each.fitted.model for each in closings if each.fitted]
    try:
        changes = type(models[0])._predict_each(models, inputs)
        if changes.shape == (len(closings), *shape):
            return np.add(changes, inputs.base[:, None, None], dtype=np.float64)
    except Exception:  # any plug may be at fault; its forecast says so
        pass
    if len(closings) == 1:
        return np.full((1, *shape), np.nan)
    return np.concatenate([_predict([each], own[None], shape) for each, own in zip(closings, entries, strict=True)])


def _issue(
    closing: Closing, quantiles: Array, uncalibrated: Array, persistence: Array, reference: Array, failed: bool
) -> Issue:
    fitted, flags = (None, [*closing.flags, "model_failed"]) if failed else (closing.fitted, closing.flags)
    return Issue(
        number=closing.granule.number,
        newest=closing.granule.mean,
        quantiles=quantiles,
        uncalibrated=uncalibrated,
        persistence=persistence,
        status=status_of(closing.fitted is not None, flags),
        flags=flags,
        model=closing.settings.model if fitted else warmup.NAME,
        cutoff=fitted.cutoff if fitted else closing.granule.number,
        transform=closing.transform,
        reference=reference,
        paths=closing.ledger.paths(closing.granule),
    )
