"""A file's series, with an account of how it was understood."""

from __future__ import annotations

from typing import NamedTuple

from gridcast.arrays import Array
from gridcast.reading.options import Label
from gridcast.reading.times.timing import ASSUMED
from gridcast.timeseries.series import Recording, Ticks


class Reading(NamedTuple):
    """A file's series, its known inputs, and how the file was understood. `label` says which end the stamps mark."""

    ticks: Ticks
    label: Label
    lengths: Array | None
    """The seconds in each tick's interval, where the file gives both its ends."""
    format: str
    columns: list[str]
    time_columns: list[str]
    value_column: str
    zone: str
    notes: list[str]
    inputs: dict[str, Array]
    known_at: dict[str, Array]
    revisions: dict[str, Array]
    layout: str = ""
    """Its name, and why it was chosen."""
    unit: str = ""
    """Of the values, where their cells or a column beside them state one."""

    def recording(self, label: Label) -> Recording:
        """The ticks as `labelled` gives them, with the known inputs."""
        return Recording(self.labelled(label), self.inputs, self.known_at, self.revisions)

    def remarks(self, zone_option: str) -> list[str]:
        """All that a user should be told. `zone_option` is what they would name a zone with."""
        assumed = f"its stamps have no zone and are taken as UTC; {zone_option} says otherwise"
        return [*self.notes, assumed] if self.zone_assumed else self.notes

    @property
    def zone_assumed(self) -> bool:
        """Whether the stamps were taken as UTC because neither the file nor the user named a zone."""
        return self.zone == ASSUMED

    @property
    def logs_changes(self) -> bool:
        """Whether the time column is named as in a log of changes, such as Home Assistant's history."""
        return any(name.lower() in ("last_changed", "last_updated") for name in self.time_columns)

    def labelled(self, label: Label) -> Ticks:
        """The ticks, stamped at the `start` or the `end` of their intervals."""
        if label == self.label:
            return self.ticks
        lengths = self.ticks.lengths(self.label) if self.lengths is None else self.lengths
        return self.ticks._replace(seconds=self.ticks.seconds + (lengths if label == "end" else -lengths))
