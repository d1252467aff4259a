"""A granule that has joined its stream's history, with all that the stream's next forecast is made from."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from gridcast.almanac import Almanac
from gridcast.granules import Granule
from gridcast.history import History
from gridcast.ledger import Ledger
from gridcast.limits import Limits
from gridcast.refit import Fitted
from gridcast.transforms import Transform
from gridcast_schemas.replies import Alarm
from gridcast_schemas.settings import StreamSettings


class Closing(NamedTuple):
    settings: StreamSettings
    granule: Granule
    scored: bool
    flags: list[str]
    history: History
    ledger: Ledger
    limits: Limits
    floor: float
    """Of the forecast, by what the history held when the granule joined it."""
    almanac: Almanac
    now: int
    """The granule's position in the almanac."""
    transform: Transform
    fitted: Fitted | None
    issues: bool
    """False for a stream's first few granules."""
    alarms_changed: Callable[[int, tuple[Alarm, ...]], None]
    """Takes the granule's number, and the alarms that stood before it."""
