"""Turns irradiation into irradiance, where a file states its unit."""

from __future__ import annotations

import re

import numpy as np

from gridcast.arrays import Array
from gridcast.reading.preamble import statements
from gridcast.reading.table import Table
from gridcast.timeseries.limits import LOGGER_CODES
from gridcast_schemas.durations import DAY
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.units import units_in

_DWD_COLUMNS = re.compile(r"[gdl]s.10|(fg|fd|atmo).(lberg|strahl)", re.IGNORECASE)
"""The German weather service gives these in J/cm², and says so only in another file."""
_RUNNING_TOTAL = re.compile(r"cumul|kumul", re.IGNORECASE)


def as_irradiance(
    values: Array, lengths: Array, table: Table, value: int, unit_cells: set[str]
) -> tuple[Array, list[str]]:
    """The values in W/m² with a note, if the file gives them as irradiation; otherwise as they are.

    `lengths` are the seconds of each interval, `value` is the column, and `unit_cells` are the units in or beside it.
    """
    name, units = table.names[value], _stated_units(table, value, unit_cells)
    if not any(units.values()):
        return values, []
    unit, joules = next((unit, joules) for unit, joules in units.items() if joules)
    if len(set(units.values())) > 1:
        return values, [f"it names {' and '.join(units)}; {name!r} is taken as W/m², and --scale says otherwise"]
    if _RUNNING_TOTAL.search(name):
        return values, [f"{name!r} is a running total of irradiation in {unit}, and not irradiance in W/m²"]
    if re.search(r"(/|per )d(ay)?$", unit):
        lengths = np.full(len(values), DAY)
    if not lengths.all():
        raise GridcastError(f"{name!r} is irradiation in {unit}, and one row does not tell over how long a time")
    # Once scaled, a logger's code for a missing value would pass for a measurement.
    with np.errstate(over="ignore"):
        irradiance = np.where(np.isin(values, [*LOGGER_CODES, -999, -99]), np.nan, values) * (joules / lengths)
    return irradiance, [f"{name!r} is irradiation in {unit}, and was converted to irradiance in W/m²"]


def _stated_units(table: Table, value: int, unit_cells: set[str]) -> dict[str, float | None]:
    """The units of the value column, from the nearest place that names any."""
    if _DWD_COLUMNS.fullmatch(table.names[value]):
        return units_in("J/cm²")

    def about(text: str, place: int) -> bool:
        """Whether a line of a legend starts with the column's name, after any number or word for unit."""
        name = re.escape(table.names[place])
        return bool(re.match(rf"[\W\d]*(\w*units?\W+(of )?)?{name}(?![^\W_])", text, re.IGNORECASE))

    # NASA POWER leaves the square metre out of this one unit.
    lines = [" ".join(row).replace("(MJ/hr)", "(MJ/m2)") for row in table.preamble]
    pairs = [f"{key} {value}" for key, value in statements(table.preamble)]
    others = [place for place in range(len(table.names)) if place != value]
    sources = (
        [table.caption(value)],
        sorted(unit_cells),
        [text for text in lines + pairs if about(text, value)],
        [line for line in lines if not any(about(line, place) for place in others)],
    )
    return next(filter(None, (units_in(" ; ".join(texts)) for texts in sources)), {})
