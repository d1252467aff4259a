"""What a stream is told: a value, inputs, or only the time."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple


class StreamTick(NamedTuple):
    """One message to a stream. `extra` holds known inputs by name; times are in seconds since 1970."""

    seconds: float
    value: float | None
    extra: Mapping[str, float | None] | None = None
    known_at: float | None = None
    revised: bool = False

    @property
    def measures(self) -> bool:
        """Whether the tick gives a value, or says that one is missing.

        A bare null says so. A null with inputs or a `known_at` says nothing of the value, unless it is
        `revised` and has no inputs.
        """
        return self.value is not None or not (self.extra or self.only_tells_time)

    @property
    def only_tells_time(self) -> bool:
        """Whether the tick has only a `known_at`, which moves the stream's clock on."""
        return self.value is None and not self.extra and self.known_at is not None and not self.revised
