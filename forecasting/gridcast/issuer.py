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
from gridcast.calibration import Calibration
from gridcast.closing import Closing
from gridcast.copula import UNSEEN
from gridcast.issue import Issue, status_of
from gridcast.models.registry import model_class
from gridcast.outlook import Outlook, outlook_of, spikes_of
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

    def issue_in_turn(self, closings: list[Closing]) -> list[Issue]:
        """Granules of one stream and one day. The model is asked once for many; calibration takes them in turn."""
        if len(closings) == 1:
            return self._close(closings)
        issues = []
        for start in range(0, len(closings), self._at_once):
            some = closings[start : start + self._at_once]
            outlook = outlook_of(some, self._shape)
            for place, each in enumerate(some):
                self._resolve([each])
                issues += self._forecast([each], outlook.row(place))
        return issues

    def _close(self, closings: list[Closing]) -> list[Issue]:
        self._resolve(closings)
        return self._forecast(closings, outlook_of(closings, self._shape)) if closings[0].issues else []

    def _resolve(self, closings: list[Closing]) -> None:
        """Holds each granule against what was published for it."""
        published, forecast = pending.take([each.ledger.pending for each in closings], _numbers(closings))
        scored = [each.scored for each in closings]
        if any(scored):
            some = slice(None) if all(scored) else scored
            self._learn([each for each in closings if each.scored], published[some], forecast[some])
        if cards := _scorecards(closings):
            granules = [each.granule for each in closings]
            fitted = np.array([bool(each.fitted) for each in closings])
            for place, before in scorecard.resolve(cards, granules, np.array(scored), fitted, published):
                closings[place].alarms_changed(granules[place].number, before)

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

    def _forecast(self, closings: list[Closing], outlook: Outlook) -> list[Issue]:
        entries, persistence, lit, own, failed = outlook
        if lit.all():
            values = self._published(closings, own, entries[:, 1:])
        else:
            values = np.zeros((2, *own.shape))
            if awake := [each for each, shines in zip(closings, lit.tolist(), strict=True) if shines]:
                values[:, lit] = self._published(awake, own[lit], entries[lit, 1:])
        if cards := _scorecards(closings):
            scorecard.record(cards, _numbers(closings), values[0], values[1], persistence)
        columns = *values, persistence, entries[:, 1:, REFERENCE].copy(), failed.tolist()
        issues = [_issue(each, *row) for each, *row in zip(closings, *columns, strict=True)]
        if self._foresees_spikes:
            for place in np.flatnonzero(~failed).tolist():
                issues[place] = issues[place]._replace(spikes=spikes_of(closings[place], entries[place]))
        return issues

    def _published(self, closings: list[Closing], own: Array, ahead: Array) -> Array:
        """(2, streams, leads, levels) With calibration and without."""
        calibrated = own
        if self._settings.calibration:
            offsets = np.array([each.ledger.offsets for each in closings])
            calibrated = self._calibration.apply(offsets, own, ahead[..., REFERENCE, None])
        values = np.array([calibrated, own]).round(closings[0].transform.decimals)
        floor, upper = np.array([(each.floor, each.limits.upper) for each in closings]).T[..., None, None]
        np.minimum(np.maximum(values, floor, out=values), np.minimum(ahead[..., CEILING, None], upper), out=values)
        values += 0.0  # no negative zero on the wire
        pending.put([each.ledger.pending for each in closings], _numbers(closings), values[0])
        return values


def _numbers(closings: list[Closing]) -> Array:
    return np.array([each.granule.number for each in closings])


def _scorecards(closings: list[Closing]) -> list[scorecard.Scorecard]:
    return [each.ledger.scorecard for each in closings if each.ledger.scorecard]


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
