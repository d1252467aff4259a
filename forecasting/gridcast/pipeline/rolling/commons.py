"""What the rolling streams of one shard have in common."""

from __future__ import annotations

from gridcast.executor import Compute, compute_here
from gridcast.pipeline.rolling.issuer import RollingIssuer
from gridcast.timeseries.shelf import Shelf
from gridcast_schemas.settings import StreamSettings

_SHAPE = (
    "kind",
    "granule",
    "horizon",
    "levels",
    "coverages",
    "model",
    "model_options",
    "calibration",
    "scenarios",
    "known",
    "score_window",
)


class Commons:
    """An issuer and its table for each shape of stream, and a shelf for past days. Only one thread may change them."""

    def __init__(self, shelf: Shelf | None = None, compute: Compute = compute_here) -> None:
        self.shelf, self.compute = shelf, compute
        self._issuers: dict[str, RollingIssuer] = {}

    def issuer_of(self, settings: StreamSettings) -> RollingIssuer:
        """The one for all streams whose settings are equal in `_SHAPE`."""
        shape = repr([getattr(settings, name) for name in _SHAPE])
        if shape not in self._issuers:
            self._issuers[shape] = RollingIssuer(settings)
        return self._issuers[shape]
