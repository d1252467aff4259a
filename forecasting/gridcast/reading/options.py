"""What a user can say about a file. Each is needed only where the file itself does not tell."""

from __future__ import annotations

from typing import Literal, NamedTuple

Label = Literal["start", "end"]
DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]


class ReadOptions(NamedTuple):
    timezone: str | None = None
    label: Label | None = None
    value_column: str | None = None
    where: tuple[str, ...] = ()
    kind: str | None = None
    time_column: str | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
