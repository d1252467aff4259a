"""What a user can say about a file. Each is needed only where the file itself does not tell."""

from __future__ import annotations

from typing import Literal, NamedTuple

from gridcast_schemas.settings import StreamSettings

Label = Literal["start", "end"]
DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]


class ReadOptions(NamedTuple):
    """The options for reading a file, as on the command line. None leaves a choice to the reader."""

    timezone: str | None = None
    label: Label | None = None
    value_column: str | None = None
    where: tuple[str, ...] = ()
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

    def for_unit(self, settings: StreamSettings) -> ReadOptions:
        """Keeps the file's unit if the stream converts it itself, by its settings, unless that is settled."""
        converts = settings.scale != 1 or settings.irradiation is not None or settings.sampling in ("counter", "energy")
        return self._replace(keep_unit=converts) if self.keep_unit is None else self

    def for_stream(self, settings: StreamSettings) -> ReadOptions:
        """Fills in the stream's time zone and label where the options give none, unless they are the defaults."""
        return self.for_unit(settings)._replace(
            timezone=self.timezone or (None if settings.timezone == "UTC" else settings.timezone),
            label=self.label or ("start" if settings.label == "start" else None),
        )
