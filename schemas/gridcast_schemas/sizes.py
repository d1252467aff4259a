"""How large a stream's messages are."""

from __future__ import annotations

from gridcast_schemas.settings import StreamSettings


def message_bytes(settings: StreamSettings) -> tuple[int, int]:
    """About how many bytes one forecast has, and its scenarios."""
    events = len(settings.above) + len(settings.below) + len(settings.ramp)
    steps = settings.leads + sum(settings.horizon // period + 1 for period in settings.periods)
    return steps * (330 + 8 * len(settings.levels) + 60 * events), settings.leads * 8 * settings.scenarios
