"""The power between the readings of an energy register, through resets, roll-overs and false readings.

A reading that would give a power unlike any before is held until the next one, which shows what it was: a new level,
one false reading, or the catching up of a register that had frozen.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from msgspec import Struct

from gridcast.timeseries.base_windows import MILLIS
from gridcast_schemas.durations import DAY, HOUR

_RESET = 0.9
"""A register that falls below this share has started again. A smaller fall may be an export."""
_LIKELY, _WILD, _IMPOSSIBLE = 3.0, 50.0, 3000.0
"""Times the peak power: the most that is believed at once, of a lone interval, and of one that recurs."""
_ALIKE = 1.5
"""Powers within this factor are of one kind."""
_CANCELS = 0.25
"""Two intervals cancel if their mean is this much nearer to the power before than either of them."""
_LEAST_SPREAD = 0.1
"""Of the power around a freeze: the least that the energy caught up must make, spread over the freeze."""
_TWILIGHT = 0.15
"""Of the peak power. Under it, a plant may come to rest."""
_STEADY_READINGS = 6
_CLOCK_SHIFT = 2 * HOUR
_PEAK_MEMORY = 30 * DAY
_BINARY = [2**bits / 10**decimals for bits in (16, 24, 31, 32) for decimals in range(4)]


class Reading(NamedTuple):
    """A register's total at a stamp, in milliseconds."""

    stamp: int
    total: float


class Interval(NamedTuple):
    """The time between two readings. The power is in the register's unit per hour, or NaN if they do not tell it."""

    start: Reading
    end: Reading
    power: float
    frozen_since: int | None = None
    """If it has caught up: the stamp from which the register stood still in error."""


class Fall(Struct):
    """A fall that was no export, and may yet be made good."""

    before: Reading
    size: float
    restarted: bool


class Rest(Struct):
    """The register stands still."""

    since: int
    power_before: float
    abrupt: bool
    """Whether it had moved steadily, so that it may have frozen."""


class Register(Struct):
    """Follows one register. `generates` says that it is a plant's."""

    generates: bool
    last: Reading | None = None
    held: Reading | None = None
    since: int = 0
    """The stamp of its first reading."""
    power: float = 0.0
    """The newest that was believed."""
    peak: float = 0.0
    resolution: float = math.inf
    """The smallest change that it has shown."""
    exports: bool = False
    refused: float = 0.0
    """The newest lone power that was not believed."""
    lost: bool = False
    """Whether its total is a false one, so that standing still says nothing."""
    fall: Fall | None = None
    restarted_at: int | None = None
    rest: Rest | None = None
    rested_until: int | None = None
    moves: int = 0
    """Intervals in a row in which it has moved."""

    def take(self, reading: Reading) -> list[Interval]:
        """Takes the next reading, and returns the intervals that are now settled."""
        settled = self._settle(self.held, reading) if self.held else []
        if self.last is None:
            self.last, self.since = reading, reading.stamp
            # A plant's total may be zero at night. A load's is more likely that of a device that has just started.
            self.lost = not (reading.total or self.generates)
        if self.last == reading:
            return settled
        energy = self._energy_across_restart(self.last, reading)
        if energy is not None:
            return [*settled, self._pass(reading, energy / _hours(self.last, reading))]
        power = _power(self.last, reading)
        if self._is_suspect(power):
            self.held = reading
            return settled
        return [*settled, self._pass(reading, power)]

    def may_be_frozen(self, since: int) -> bool:
        """Whether a load's register, which never stands still, has done so from this stamp on."""
        rest = self.rest
        return bool(rest and rest.abrupt and not self.generates and 0 <= since - rest.since < DAY * MILLIS)

    def _is_suspect(self, power: float) -> bool:
        if abs(power) > _LIKELY * self.peak or (power < 0 and not self.exports):
            return True
        return bool(self.rest and self.rest.abrupt and power > _ALIKE * self.rest.power_before)

    def _settle(self, held: Reading, reading: Reading) -> list[Interval]:
        """Judges the held reading by the one after it."""
        assert self.last
        self.held = None
        power, following = _power(self.last, held), _power(held, reading)
        nearest = min(abs(power - self.power), abs(following - self.power))
        if power * following < 0 and abs(_power(self.last, reading) - self.power) < _CANCELS * nearest:
            return [self._pass(held, math.nan), self._pass(reading, math.nan)]
        if power < 0:
            self.exports |= power * _WILD < following < power / _WILD
            if self.exports and -power <= _LIKELY * max(self.peak, -following):
                return [self._pass(held, power)]
            if -power <= self.peak:
                return [self._pass(held, power)]
            self.fall = Fall(self.last, self.last.total - held.total, restarted=False)
            return [self._pass(held, math.nan)]
        lone = power > _LIKELY * max(self.peak, abs(following)) and not self._recurs(power)
        if self.rest and self._catches_up(self.rest, held, following, lone):
            since, self.rest, self.refused = self.rest.since, None, power
            return [self._pass(held, math.nan)._replace(frozen_since=since)]
        # A total of zero is often that of a device that has just started, and has not read its register yet.
        if lone and (not self.last.total or power > _WILD * max(self.peak, abs(following)) > 0):
            interval = self._pass(held, math.nan)
            self.refused, self.lost = power, bool(interval.start.total)
            return [interval]
        return [self._pass(held, power)]

    def _recurs(self, power: float) -> bool:
        possible = power < _IMPOSSIBLE * self.peak or not self.peak
        return possible and 1 / _ALIKE < self.refused / power < _ALIKE

    def _catches_up(self, rest: Rest, held: Reading, following: float, lone: bool) -> bool:
        """Whether the held reading has the energy of the whole time for which the register stood."""
        assert self.last
        if rest.abrupt and lone:
            return True
        low, high = sorted((rest.power_before or following, following))
        spread = _power(Reading(rest.since, self.last.total), held)
        fits = 0 < _LEAST_SPREAD * low <= spread <= _LIKELY * max(high, self.peak)
        knows_peak = held.stamp - self.since >= DAY * MILLIS
        return fits and ((lone and knows_peak) or (rest.abrupt and _power(self.last, held) > _ALIKE * high))

    def _energy_across_restart(self, last: Reading, reading: Reading) -> float | None:
        """The energy, or NaN, if the register has rolled over, started again or come back. None if it just counts."""
        old, new, hours = last.total, reading.total, _hours(last, reading)
        daily, likely = self.peak * DAY / HOUR, _LIKELY * self.peak * hours
        if old > 0 and -likely <= new < _RESET * old and old - new > (likely if old > daily else 0):
            moduli = [each for each in (10.0 ** math.ceil(math.log10(old)), *_BINARY) if each > max(old, daily)]
            wrapped = min(moduli, default=math.inf) - old + new
            if wrapped <= likely and new:
                return wrapped
            self.fall = Fall(last, old - new, restarted=True)
            on_time, self.restarted_at = self._restarts_on_time(reading), reading.stamp
            if new:  # what was counted since may be only a part of the interval's energy
                return new if on_time and self.power * hours / 2 <= new <= likely else math.nan
            # An inverter that sleeps reads zero, and so does a meter that is out of reach.
            asleep = self.power <= (_TWILIGHT * self.peak if self.generates else 0)
            self.lost = not asleep and (old > daily or self._is_steady(last))
            return 0.0 if asleep else math.nan
        if self.fall and new >= self.fall.before.total:
            fall, self.fall = self.fall, None
            counts_anew = fall.restarted and new - old <= likely and _hours(fall.before, last) > 1
            if new - old >= _RESET * fall.size and not counts_anew:
                energy = new - fall.before.total
                wakes = not (old or self.lost or self.power) and energy <= self.peak * hours < new
                return energy if wakes else math.nan
        return math.nan if self.lost and new == old else None

    def _restarts_on_time(self, reading: Reading) -> bool:
        """Whether this is the time of day at which it last started again. At another, it may be a false reading."""
        if self.restarted_at is None:
            return True
        shift = (reading.stamp - self.restarted_at) / MILLIS % DAY
        return min(shift, DAY - shift) <= _CLOCK_SHIFT

    def _is_steady(self, last: Reading) -> bool:
        """Whether the register is not expected to stand still next."""
        if self.moves < _STEADY_READINGS:
            return False
        if self.generates:
            return self.power > _TWILIGHT * self.peak
        return self.rested_until is None or last.stamp - self.rested_until >= DAY * MILLIS

    def _pass(self, reading: Reading, power: float) -> Interval:
        """Moves on to a reading, and learns from the power that is believed up to it."""
        last, self.last = self.last, reading
        assert last
        if power == 0:
            self.rest = self.rest or Rest(last.stamp, self.power, abrupt=self._is_steady(last))
        elif self.rest and reading.total != last.total:
            self.rest, self.rested_until, self.moves = None, last.stamp, 0
        if reading.total and reading.total != last.total:
            self.lost = False
        if not math.isnan(power):
            fading = 0.5 ** (_hours(last, reading) * HOUR / _PEAK_MEMORY)
            self.power, self.peak = power, max(self.peak * fading, abs(power))
            self.resolution = min(self.resolution, abs(reading.total - last.total) or math.inf)
            self.moves += power != 0
        return Interval(last, reading, power)


def _hours(start: Reading, end: Reading) -> float:
    return (end.stamp - start.stamp) / MILLIS / HOUR


def _power(start: Reading, end: Reading) -> float:
    return (end.total - start.total) / _hours(start, end)
