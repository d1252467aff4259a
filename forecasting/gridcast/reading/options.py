"""What a user can say about a file. Each is needed only where the file itself does not tell."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, NamedTuple

from gridcast_schemas.settings import StreamSettings

Label = Literal["start", "end"]
DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]


class ReadOptions(NamedTuple):
    """The options for reading a file, as on the command line. None leaves a choice to the reader."""

    timezone: str | None = None
    label: Label | None = None
    value_column: str | Sequence[str] | None = None
    """Several are added up."""
    where: tuple[str, ...] = ()
    """Each is `COLUMN=VALUE`. The series of several values in one column are added up."""
    kind: str | None = None
    time_column: str | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    known: tuple[str, ...] = ()
    """Further columns of numbers to read."""
    keep_unit: bool | None = None
    """Whether irradiation stays as it is written. Otherwise it becomes irradiance, where the file states its unit."""
    versioned: bool = False
    """Whether a column `known_at` dates the values themselves, so that a stamp may come once for each revision."""

    minus: Sequence[str] = ()
    """Columns, or `COLUMN=VALUE` for rows, that are taken off the sum."""
    sampling: str | None = None
    """The stream's. It says how values add up, and how a long interval is divided."""
    unit: str = ""
    """The stream's. Values are converted to it where their own unit is beyond doubt."""

    @property
    def value_columns(self) -> list[str]:
        """The names in `value_column`."""
        return [self.value_column] if isinstance(self.value_column, str) else list(self.value_column or ())

    def wanted(self) -> list[str]:
        """The names and values that the options ask of the file."""
        conditions = [part for condition in (*self.where, *self.minus) for part in condition.split("=", 1)]
        return [*self.value_columns, self.time_column or "", *self.known, *conditions]

    def for_unit(self, settings: StreamSettings) -> ReadOptions:
        """Keeps the file's unit if the stream converts it itself, by its settings, unless that is settled."""
        if self.keep_unit is not None:
            return self
        converts = settings.scale != 1 or settings.irradiation is not None or settings.sampling in ("counter", "energy")
        unit = settings.unit if settings.scale == 1 else ""
        return self._replace(keep_unit=converts, sampling=settings.sampling, unit=unit)

    def for_stream(self, settings: StreamSettings) -> ReadOptions:
        """Fills in the stream's time zone and label where the options give none, unless they are the defaults."""
        return self.for_unit(settings)._replace(
            timezone=self.timezone or (None if settings.timezone == "UTC" else settings.timezone),
            label=self.label or ("start" if settings.label == "start" else None),
        )
