"""Adds up the registers or phases of one meter, which a file gives as several columns or kinds of row."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from gridcast.arrays import Array
from gridcast.reading.options import ReadOptions
from gridcast.reading.result import Reading
from gridcast.reading.times.timing import shown
from gridcast.reading.values.units import factor_between
from gridcast.timeseries.series import Ticks
from gridcast_schemas.errors import GridcastError

_CLEAR_STEPS = 200
"""A register this many of its largest steps above zero is not taken to restart, whatever one step does."""


class Term(NamedTuple):
    """One series of a sum."""

    name: str
    sign: int
    unit: str
    """Empty if the file does not say."""
    reading: Reading

    @property
    def valued(self) -> Array:
        """The stamps at which it has a value."""
        seconds, values = self.reading.ticks
        return seconds[~np.isnan(values)]


def total(terms: Sequence[Term], options: ReadOptions) -> Reading:
    """The sum at each stamp, which is missing where a term is. Raises `GridcastError` if they do not add up."""
    terms = sorted(terms, key=lambda term: -term.sign)
    first = terms[0].reading
    if len(terms) == 1:
        return first
    if options.versioned:
        raise GridcastError("revisions cannot be added up; give each sum in one column")
    seconds = reduce(np.union1d, (term.reading.ticks.seconds for term in terms))
    parts = np.array([_factor(term, terms[0]) * _on_stamps(term, terms, seconds, options) for term in terms])
    # Rounded, so that 0.1 and 0.2 do not seem to move a register that stands at 0.3.
    values = parts.sum(axis=0).round(10)
    if options.sampling == "counter" and terms[-1].sign < 0:
        values = _net_register(values, terms)
    return first._replace(
        ticks=Ticks(seconds, values),
        lengths=None if first.lengths is None else _lengths(terms, seconds),
        value_column=" ".join(f"{'+' if term.sign > 0 else '-'} {term.name}" for term in terms)[2:],
        notes=_notes(terms, np.isnan(parts), seconds),
        inputs={name: _merged(terms, [term.reading.inputs[name] for term in terms], seconds) for name in first.inputs},
        known_at={name: _merged(terms, [t.reading.known_at[name] for t in terms], seconds) for name in first.known_at},
        revisions={name: _revisions(terms, name, seconds) for name in first.revisions},
    )


def _notes(terms: Sequence[Term], lacking: Array, seconds: Array) -> list[str]:
    notes = list(dict.fromkeys(note for term in terms for note in term.reading.notes))
    partial = np.flatnonzero(lacking.any(axis=0) & ~lacking.all(axis=0))
    if len(partial):
        name, when = terms[int(lacking[:, partial[0]].argmax())].name, shown(seconds[partial[0]])
        notes.append(f"{len(partial):,} sums lack a part, and are missing; first {name!r} at {when}")
    return notes


def _net_register(totals: Array, terms: Sequence[Term]) -> Array:
    """Import less export may come near zero, where a fall looks like a restart; so it is lifted clear of that."""
    for term in terms:
        values = term.reading.ticks.values
        readings = values[~np.isnan(values)]
        restarts = np.flatnonzero(np.maximum(readings[1:-1], readings[2:]) < readings[:-2] / 2)
        if len(restarts):
            raise GridcastError(
                f"{term.name!r} starts again after {shown(term.valued[restarts[0]])}, so its readings cannot be part "
                "of a difference; make each register a stream, and forecast their sum"
            )
    known = totals[~np.isnan(totals)]
    clear = _CLEAR_STEPS * np.abs(np.diff(known)).max(initial=0)
    return totals + np.ceil(max(clear - known.min(initial=clear), 0))


def _factor(term: Term, first: Term) -> float:
    """Its sign, and the step from its unit to that of the first term."""
    if not (term.unit and first.unit):
        return term.sign
    if (factor := factor_between(term.unit, first.unit)) is None:
        raise GridcastError(f"{first.name!r} is in {first.unit} and {term.name!r} in {term.unit}, which do not add up")
    return term.sign * factor


def _on_stamps(term: Term, terms: Sequence[Term], seconds: Array, options: ReadOptions) -> Array:
    """A term's value at each stamp. What its silence means depends on the sampling, and on who speaks meanwhile."""
    own, values = term.reading.ticks
    if not len(term.valued):
        raise GridcastError(f"{term.name!r} has no value")
    aligned = _merged([term], [values], seconds)
    others = [other for other in terms if other is not term and len(other.valued)]
    apart = [other for other in others if _share_few_stamps(term, other)]
    relieved = np.isnan(aligned) & np.isin(seconds, np.concatenate([seconds[:0], *(other.valued for other in apart)]))
    in_turns = all(_take_turns(term, other) for other in apart)
    if term.reading.logs_changes or (options.sampling == "hold" and not (apart and in_turns)):
        return _latest(own, values, seconds)
    if options.sampling == "counter":
        return np.where(relieved, _latest(term.valued, values[~np.isnan(values)], seconds), aligned)
    for other in others:
        _check_same_intervals(term, other, _share_few_stamps(term, other))
    return np.where(relieved, 0, aligned)


def _share_few_stamps(one: Term, other: Term) -> bool:
    return 2 * len(np.intersect1d(one.valued, other.valued)) < min(len(one.valued), len(other.valued))


def _take_turns(one: Term, other: Term) -> bool:
    """As a day and a night register do: on one regular grid, each for a while."""
    seconds = np.union1d(one.valued, other.valued)
    gaps = np.diff(seconds).round(3)
    turns = np.count_nonzero(np.diff(np.isin(seconds, one.valued)))
    return bool(3 * turns <= len(seconds) and (gaps == _step(seconds)).mean() > 0.5)


def _step(seconds: Array) -> float:
    return float(np.median(np.diff(seconds)).round(3)) if len(seconds) > 1 else 0.0


def _check_same_intervals(one: Term, other: Term, apart: bool) -> None:
    if apart and not _take_turns(one, other):
        raise GridcastError(
            f"{one.name!r} and {other.name!r} have different stamps, so they do not add up; "
            "if each value holds until the next, say --sampling hold"
        )
    steps = _step(one.valued), _step(other.valued)
    if min(steps) and max(steps) > 1.5 * min(steps) and one.reading.lengths is None:
        raise _other_steps(one, other)


def _other_steps(one: Term, other: Term) -> GridcastError:
    return GridcastError(f"{one.name!r} and {other.name!r} have intervals of different lengths, so they do not add up")


def _latest(own: Array, values: Array, seconds: Array) -> Array:
    rows = np.searchsorted(own, seconds, side="right") - 1
    return np.where(rows < 0, np.nan, values[rows])


def _merged(terms: Sequence[Term], columns: Sequence[Array], seconds: Array) -> Array:
    """At each stamp, what the first term that has something there has."""
    merged = np.full(len(seconds), np.nan)
    for term, column in zip(terms, columns, strict=True):
        rows = np.searchsorted(seconds, term.reading.ticks.seconds)
        merged[rows] = np.where(np.isnan(merged[rows]), column, merged[rows])
    return merged


def _lengths(terms: Sequence[Term], seconds: Array) -> Array:
    own = [np.asarray(term.reading.lengths, float) for term in terms]
    lengths = _merged(terms, own, seconds)
    for term, each in zip(terms, own, strict=True):
        # A few differ where one term's gap hides a change of the clocks.
        if (lengths[np.searchsorted(seconds, term.reading.ticks.seconds)] != each).sum() > 2:
            raise _other_steps(terms[0], term)
    return lengths


def _revisions(terms: Sequence[Term], name: str, seconds: Array) -> Array:
    versions = []
    for term in terms:
        own = term.reading.revisions[name]
        rows = np.searchsorted(seconds, term.reading.ticks.seconds[own[:, 0].astype(int)])
        versions.append(np.column_stack([rows, own[:, 1:]]))
    return np.unique(np.vstack(versions), axis=0)
