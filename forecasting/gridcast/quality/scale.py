"""Checks for values that are in another scale, as when a logger goes from W to kW.

Another scale is a hypothesis. It gains evidence from each value that it explains better than the scale in force, and
falls with a value that it cannot explain, such as the old floor between two runs of a pump. It holds only once the
scaled values make a day like one that the stream has had. Until then the values stand as they are, and are flagged.
"""

from __future__ import annotations

import math

import numpy as np
from msgspec import Struct

from gridcast.arrays import Array
from gridcast.quality.baseline import DAY_LEVELS, quantiles_of, sorted_logs
from gridcast.quality.check import REGIME_FLAG, SCALE_FLAG, Case, Check
from gridcast.timeseries.overlay import Span
from gridcast_schemas.durations import DAY

_FEWEST_DAYS = 2
_SEARCHED_DAYS = 7
"""How far back the start of a new scale is looked for."""
_CLEAR = 1.0
"""Decades by which one scale must explain a value better than another, for the value to count in full."""


class Hypothesis(Struct):
    """That the newest values are in the scale of this power of ten. Evidence is in seconds of clear values."""

    power: int
    since: float
    latest: float
    """When it last gained evidence."""
    leapt: bool
    """Whether it began with a leap from one value to the next."""
    evidence: float = 0.0
    against: float = 0.0
    """The evidence against it since then."""


class ScaleState(Struct):
    """The hypothesis being weighed, and the newest tick."""

    hypothesis: Hypothesis | None = None
    previous: float = 0.0
    hedged: float | None = None
    """The factor to forecast in, while that is not the one in force."""


class ScaleCheck(Check):
    """Weighs the hypothesis of another scale, and concludes a span in that scale if it holds."""

    name, State = "scale_change", ScaleState
    state: ScaleState

    @property
    def doubting(self) -> bool:
        """Whether the newest values may yet turn out to be in another scale."""
        hypothesis = self.state.hypothesis
        if hypothesis is None:
            return False
        return hypothesis.leapt or hypothesis.evidence >= self._thresholds.doubt_after

    def judge(self, case: Case) -> str | None:
        state, end = self.state, self._end(case)
        if state.hypothesis and end > state.hypothesis.latest + DAY:
            state.hypothesis = None
        # The newest tick is judged, since a granule in which the scale changes holds both.
        size = abs(case.granule.last)
        # Zero is the same in any scale, and a value that is repeated shows nothing new.
        tells = size not in (0, state.previous) and not case.limited
        if tells and case.baseline.days >= _FEWEST_DAYS and case.baseline.settled_peak:
            self._weigh(case, size)
        state.previous = size
        state.hedged = None
        self._end_trial(case)
        spans = case.spans.overlay.at(case.granule.number + 1, "scale_change")
        if spans and end < spans[0].found + self._thresholds.trial:
            state.hedged = self._hedge(case, spans[0], size)
            if state.hedged or end < spans[0].found + DAY:
                return SCALE_FLAG
        return REGIME_FLAG if self.doubting else None

    def _weigh(self, case: Case, size: float) -> None:
        misfit, overlay = self._misfit(case, size, _power_of(case.gain)), case.spans.overlay
        if self.state.hypothesis:
            self._test(case, self.state.hypothesis, size, misfit)
        if case.spans.overlay is not overlay:
            return
        if self.state.hypothesis is None and misfit > self._thresholds.fit:
            self._propose(case, size, misfit)
        # A dull day under snow looks like a clear one in another unit, until a brighter day outshines any sky.
        outshines = size > case.gain * case.baseline.settled_peak * 10**self._thresholds.day_fit
        span = self._on_trial(case)
        if outshines and span and span.factor < 1 and span.end == math.inf and not self._thresholds.rise_proof:
            case.spans.remove(span)

    def _end_trial(self, case: Case) -> None:
        """Withdraws a larger scale that was followed without proof, if no day in it has come near the usual peak."""
        thresholds, number, end = self._thresholds, case.granule.number, self._end(case)
        spans = () if thresholds.rise_proof or case.gain <= 1 else case.spans.overlay.at(number, self.name)
        for span in spans:
            if 0 <= end - span.found - thresholds.trial < DAY and span.end == math.inf:
                sizes = np.abs(case.read(range(self._settings.last_ended(span.start) + 1, number + 1)))
                if np.fmax.reduce(sizes) < thresholds.dimmest * case.baseline.settled_peak:
                    self._withdraw_run(case, span)

    def _withdraw_run(self, case: Case, newest: Span) -> None:
        """Withdraws a span, and those of its scale that came and went just before it."""
        since = newest.start
        for span in sorted(case.spans.in_force(self.name), key=lambda span: -span.start):
            if span.factor == newest.factor and span.end > since - DAY:
                case.spans.withdraw(span, self._end(case))
                since = span.start

    def _on_trial(self, case: Case) -> Span | None:
        spans = case.spans.overlay.at(case.granule.number, "scale_change")
        return spans[0] if spans and self._end(case) < spans[0].found + self._thresholds.trial else None

    def _propose(self, case: Case, size: float, misfit: float) -> None:
        thresholds, end = self._thresholds, self._end(case)
        # Of two that fit, the smaller step is the likelier.
        powers = sorted((0, *thresholds.powers), key=lambda power: (power % 3 != 0, abs(power - _power_of(case.gain))))
        power = min(powers, key=lambda power: self._misfit(case, size, power))
        if self._misfit(case, size, power) > thresholds.fit or case.spans.is_withdrawn(self.name, end, end + 1):
            return
        rises, leapt = power > _power_of(case.gain), self._leaps(case, size, misfit)
        if rises and misfit < _CLEAR and not leapt:  # a new record is no new unit
            return
        self.state.hypothesis = Hypothesis(power, end - self._settings.granule, end, leapt)
        self._test(case, self.state.hypothesis, size, misfit)

    def _leaps(self, case: Case, size: float, misfit: float) -> bool:
        thresholds, previous, baseline = self._thresholds, self.state.previous, case.baseline
        if thresholds.dips and baseline.dip / 10**thresholds.fit < size / case.gain < baseline.settled_peak:
            return False
        return abs(math.log10(size / previous)) > thresholds.jump if previous else misfit > thresholds.leap

    def _test(self, case: Case, hypothesis: Hypothesis, size: float, misfit: float) -> None:
        """Holds one value against the hypothesis. `misfit` is that of the scale in force."""
        thresholds, width = self._thresholds, self._settings.granule
        own = self._misfit(case, size, hypothesis.power)
        if own > misfit + thresholds.fit:
            hypothesis.against += width
            if hypothesis.against > min(thresholds.patience, hypothesis.evidence):
                self._give_up(case, hypothesis)
        elif own < misfit:
            hypothesis.evidence += width * min((misfit - own) / _CLEAR, 1)
            hypothesis.latest, hypothesis.against = self._end(case), 0.0
            if self._holds(case, hypothesis, misfit):
                self.state.hypothesis = None
                self._rescale(case, hypothesis.power)

    def _holds(self, case: Case, hypothesis: Hypothesis, misfit: float) -> bool:
        thresholds, number = self._thresholds, case.granule.number
        span = self._on_trial(case)
        if span and hypothesis.power == self._former(case, span):
            return misfit > _CLEAR and hypothesis.evidence > thresholds.patience
        rises = hypothesis.power > _power_of(case.gain)
        proof = thresholds.rise_proof if rises else thresholds.fall_proof
        if not proof:  # no plant can leap beyond its size
            return misfit > thresholds.leap
        if hypothesis.evidence < proof:
            return False
        first = max(self._settings.last_ended(hypothesis.since), number - self._settings.per_day) + 1
        day = quantiles_of(sorted_logs(case.measured(range(first, number + 1))[None]), DAY_LEVELS) - hypothesis.power
        return bool((np.abs(case.baseline.day_quantiles - day).max(axis=1) <= thresholds.day_fit).any())

    def _give_up(self, case: Case, hypothesis: Hypothesis) -> None:
        """Some hours that were far beyond anything true are still in another scale, though it did not last."""
        self.state.hypothesis = None
        passing, number = self._thresholds.passing, case.granule.number
        if passing is None or case.gain != 1 or hypothesis.power < 0:
            return
        sizes = np.abs(case.measured(range(self._settings.last_ended(hypothesis.since) + 1, number + 1)))
        if np.nanmax(sizes) > 10**passing * case.baseline.settled_peak:
            self._rescale(case, hypothesis.power)
            self._rescale(case, 0)

    def _rescale(self, case: Case, power: int) -> None:
        """Has all values read in this scale, from where the history speaks for it."""
        spans, end, factor = case.spans, self._end(case), 10.0**power
        start = self._settings.end_of(self._first_in(case, power) - 1)
        for span in spans.in_force(self.name):
            if span.end > start:
                spans.move_end(span, start)
        earlier = spans.in_force(self.name)
        if joined := [span for span in earlier if span.end == start and span.factor == factor]:
            spans.move_end(joined[0], math.inf)
        elif power:
            spans.conclude(Span("scale_change", start, math.inf, found=end, factor=factor))
        elif earlier and self._thresholds.switches:
            alike = [span for span in earlier if span.factor == earlier[-1].factor]
            if len(alike) > 1:  # what has come and gone twice is something that the site does
                spans.move_end(alike[-1], math.inf)
                for span in spans.in_force(self.name):
                    if span.factor == alike[-1].factor:
                        spans.withdraw(span, end)

    def _first_in(self, case: Case, power: int) -> int:
        """The granule from which on this scale explains the history best. It may be the one after the newest."""
        stop = case.granule.number + 1
        numbers = range(stop - _SEARCHED_DAYS * self._settings.per_day, stop)
        sizes = np.abs(case.measured(numbers))
        logs = np.log10(np.where(sizes > 0, sizes, np.nan))
        usual = case.baseline.usual_sizes[:, np.arange(numbers.start - 1, stop - 1) % self._settings.per_day]
        in_force = np.log10(case.spans.overlay.gains(numbers))
        gains = np.nan_to_num(_outside(logs - in_force, usual) - _outside(logs - power, usual)).clip(-_CLEAR, _CLEAR)
        # By the granule at which it would begin, newest first.
        evidence = np.concatenate([[0], gains[::-1].cumsum()])
        # To carry on a span that has just ended takes two changes of scale fewer.
        for span in case.spans.in_force(self.name):
            if _power_of(span.factor) == power and span.end < math.inf:
                place = stop - 1 - self._settings.last_ended(span.end)
                evidence[place : place + 1] += self._thresholds.doubt_after / self._settings.granule
        return stop - int(evidence.argmax())

    def _hedge(self, case: Case, span: Span, size: float) -> float | None:
        """A night or a calm hides whether a new scale still holds, and then the smaller one does less harm."""
        power, former = _power_of(span.factor), self._former(case, span)
        if former > power or not case.baseline.settled_peak:
            return None
        shown = size and self._misfit(case, size, power) < self._misfit(case, size, former)
        return None if shown else 10.0**former

    def _former(self, case: Case, span: Span) -> int:
        return _power_of(case.spans.overlay.gain(self._settings.last_ended(span.start)))

    def _misfit(self, case: Case, size: float, power: int) -> float:
        """By how many decades a value lies outside the usual sizes, if it is in the scale of this power of ten."""
        usual, log = case.baseline.usual_sizes, math.log10(size) - power
        return max(usual.item(0, case.slot) - log, log - usual.item(1, case.slot), 0.0)


def _outside(logs: Array, usual: Array) -> Array:
    return np.maximum(usual[0] - logs, logs - usual[1]).clip(min=0)


def _power_of(factor: float) -> int:
    return round(math.log10(factor))
