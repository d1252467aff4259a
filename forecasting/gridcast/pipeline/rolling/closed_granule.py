"""A granule that has joined its stream's history, with all that the stream's next forecast is made from."""

from __future__ import annotations

from collections.abc import Callable

from msgspec import Struct

from gridcast.arrays import Array
from gridcast.features.day_profile import DayProfile
from gridcast.features.transforms import Transform
from gridcast.monitoring.observer import Observer
from gridcast.pipeline.base_core import Assessment
from gridcast.pipeline.rolling.online_state import RollingOnlineState
from gridcast.timeseries.granules import Granule
from gridcast.timeseries.history import History
from gridcast.timeseries.limits import Limits
from gridcast.training.refit import Fitted
from gridcast_schemas.replies import Alarm
from gridcast_schemas.settings import StreamSettings


class ClosedGranule(Struct, gc=False):
    """What a `RollingCore` hands to its issuer for one granule. The history and online state are not copies."""

    settings: StreamSettings
    granule: Granule
    scored: bool
    flags: list[str]
    history: History
    """As it was read when the granule closed. A later span does not change that."""
    online: RollingOnlineState
    limits: Limits
    floor: float
    """The lowest value that is taken to be possible."""
    bounds: tuple[float, float]
    """The lowest and the highest value to forecast, by what the history held when the granule joined it."""
    trusted_median: float
    profile: DayProfile
    now: int
    """The granule's position in `profile`."""
    transform: Transform
    gain: float
    """Values in the stream's unit, over those in `history`, `profile` and `transform`."""
    published: Transform
    """`transform` in the stream's unit."""
    assessment: Assessment
    known: Array
    """(1 + leads, inputs) The known inputs of this granule and its leads, as they now stand, or NaN."""
    fitted: Fitted | None
    answer: Callable[[], Array] | None
    """For a slow model: gives its (leads, levels) quantiles, in the history's scale."""
    issues: bool
    """Whether a forecast follows. False for a stream's first few granules."""
    alarms_changed: Callable[[int, tuple[Alarm, ...]], None]
    """Called when a drift alarm is raised or cleared, with the granule's number and the alarms that stood before."""
    observer: Observer

    @property
    def entries(self) -> Array:
        """`DayProfile.entries`, from the granule to the last lead."""
        return self.profile.entries(slice(self.now, self.now + self.settings.leads + 1))

    @property
    def leads(self) -> range:
        """The numbers of the granules to forecast."""
        return range(self.granule.number + 1, self.granule.number + 1 + self.settings.leads)
