"""Notices a stream that drops nearly all its ticks as late."""

from __future__ import annotations

from collections import Counter

from gridcast_schemas.settings import StreamSettings

_RAISED, _CLEARED = 0.9, 0.5
"""Shares of recent ticks."""
_RECENT_TICKS = 8
"""So that it takes 18 late ticks in a row."""
_SAMPLED_EVERY = 7
"""Following a tick costs a microsecond, so until one is late only every so many are followed."""


class Lateness(Counter[str]):
    """Stands in for the verdict counter that a partition's streams share, and follows one stream's late share."""

    def __init__(self, settings: StreamSettings) -> None:
        super().__init__()
        self.shared: Counter[str] = Counter()
        """Gets every count. This object keeps none."""
        # A day-ahead feed may well send a whole day's curve a second time.
        self._step = 1 / (settings.per_day if settings.day_ahead else _RECENT_TICKS)
        self._share, self._unseen = 0.0, 0
        self.late = False

    @property
    def at_rest(self) -> bool:
        """Whether a tick that is in time would change nothing."""
        return not self._share

    def counter(self) -> Counter[str]:
        """Where the next verdict is to be counted."""
        self._unseen = unseen = (self._unseen + 1) % _SAMPLED_EVERY
        return self.shared if unseen and not self._share else self

    def __setitem__(self, verdict: str, amount: int) -> None:
        self.shared[verdict] += amount
        if amount and (self._share or verdict == "late"):
            share = self._share + self._step * ((verdict == "late") - self._share)
            self.late = share > (_CLEARED if self.late else _RAISED)
            self._share = share if share > self._step / 2 else 0.0
