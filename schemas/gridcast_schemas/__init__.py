"""gridcast's messages as types. Decode one with `msgspec.json.decode(data, type=Forecast)`."""

from gridcast_schemas.messages import Forecast, Reject, Scenarios, Step, Tick

__all__ = ["Forecast", "Reject", "Scenarios", "Step", "Tick"]
