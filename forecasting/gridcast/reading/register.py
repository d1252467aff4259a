"""Reads the rows of one series: their times and values, in order, with the known inputs beside them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridcast.arrays import Array
from gridcast.reading.intervals import evened, fitted
from gridcast.reading.options import ReadOptions
from gridcast.reading.result import Reading
from gridcast.reading.roles import Roles
from gridcast.reading.several_series import check_no_overlap, check_one_id
from gridcast.reading.table import Cells, Table
from gridcast.reading.times.order import in_order
from gridcast.reading.times.timing import Times, read_known_at, read_times
from gridcast.reading.totals import Term
from gridcast.reading.values.irradiation import as_irradiance
from gridcast.reading.values.units import UNIT_COLUMN, Values, is_energy, read_values, unit_in_caption
from gridcast.timeseries.series import KNOWN_AT, Ticks


def unit_columns(table: Table) -> list[int]:
    """The columns whose names show that they hold units."""
    return [place for place, name in enumerate(table.names) if UNIT_COLUMN.fullmatch(name)]


class Register(NamedTuple):
    """Rows that should be of one series, and what is needed to read them."""

    table: Table
    roles: Roles
    cells: Cells
    options: ReadOptions
    others: list[str]

    def terms(self, name: str, sign: int) -> list[Term]:
        """The series in each column of values."""
        check_one_id(self.table, self.cells)
        if any(len(set(self.cells.columns[place])) > 1 for place in self.table.ids):
            blank = np.full(len(self.cells.lines), np.nan)
            times = read_times(self.table, self.roles.time, self.cells, blank, self.options)
            check_no_overlap(self.table, self.cells, times.seconds)
        terms = []
        for place, own_sign in self.roles.values.items():
            reading = self._reading(place)
            unit = reading.unit or unit_in_caption(self.table.caption(place))
            own_name = name if name and len(self.roles.values) == 1 else f"{name} {reading.value_column}".strip()
            terms.append(Term(own_name, sign * own_sign, unit, reading))
        return terms

    def _reading(self, place: int) -> Reading:
        table, cells, options = self.table, self.cells, self.options
        values = self._values(place)
        times = read_times(table, self.roles.time, cells, values.numbers, options)
        notes = times.notes + values.notes
        # Versions of a value differ by their nature, so only their presence is compared.
        compared = 0 * values.numbers if options.versioned else values.numbers
        kept = in_order(times, compared, cells.lines, notes, revised=bool(self.roles.known_at))
        ticks = Ticks(times.seconds[kept], values.numbers[kept])
        lengths = fitted(times, kept, notes)
        time_names = [table.names[each] for each in self.roles.time.values()]
        told = "", table.names, time_names, table.names[place], times.zone, notes
        inputs = self._inputs(values.numbers, times, kept, place)
        reading = Reading(ticks, times.label, lengths, *told, *inputs, unit=values.unit)
        shared = options.sampling == "energy" or is_energy(values.unit or unit_in_caption(table.caption(place)))
        if options.kind == "irradiance" and not options.keep_unit:
            reading, shared = self._as_irradiance(reading, place), False
        return evened(reading, options, shared and options.kind != "price")

    def _values(self, place: int) -> Values:
        table, cells, options = self.table, self.cells, self.options
        beside = [cells.columns[each] for each in unit_columns(table)]
        # In a user's own table, a column of units may be about another column.
        return read_values(cells, place, beside, table.value is not None, table.point_is_decimal, options, self.others)

    def _as_irradiance(self, reading: Reading, place: int) -> Reading:
        spans = reading.ticks.lengths(reading.label) if reading.lengths is None else reading.lengths
        beside = {cell for each in unit_columns(self.table) for cell in self.cells.columns[each]}
        units = {reading.unit} if reading.unit else beside
        irradiance, said = as_irradiance(reading.ticks.values, spans, self.table, place, units)
        return reading._replace(ticks=reading.ticks._replace(values=irradiance), notes=reading.notes + said)

    def _inputs(
        self, values: Array, times: Times, kept: Array, value_place: int
    ) -> tuple[dict[str, Array], dict[str, Array], dict[str, Array]]:
        """The `inputs`, `known_at` and `revisions` of a `Reading`."""
        cells, options = self.cells, self.options._replace(unit="")
        point, others = self.table.point_is_decimal, cells.columns[value_place]
        inputs = {
            name: read_values(cells, place, [], False, point, options, others).numbers
            for name, place in self.roles.known.items()
        }
        if options.versioned:
            inputs = {KNOWN_AT: values}
        known_at = {
            name: read_known_at(cells.columns[place], cells.lines, options)
            for name, place in self.roles.known_at.items()
        }
        seconds = times.seconds[kept]
        again = np.setdiff1d(np.flatnonzero(np.isin(times.seconds, seconds)), kept) if known_at else kept[:0]
        rows = np.searchsorted(seconds, times.seconds[again])
        revisions = {name: np.column_stack([rows, inputs[name][again], own[again]]) for name, own in known_at.items()}
        first_inputs = {name: own[kept] for name, own in inputs.items()}
        return first_inputs, {name: own[kept] for name, own in known_at.items()}, revisions
