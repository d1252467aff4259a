"""Every model by name. Other packages add theirs under the entry point group `gridcast.models`."""

from __future__ import annotations

from functools import cache
from importlib.metadata import EntryPoint, entry_points

from msgspec import Struct

from gridcast.models.base import Model
from gridcast_schemas.errors import GridcastError, one_line
from gridcast_schemas.settings import StreamSettings
from gridcast_schemas.tables import convert_table, unknown_name

_GROUP = "gridcast.models"
_BUILT_IN = {
    "auto": "gridcast.models.auto:Auto",
    "belm": "gridcast.models.belm:BootstrapElm",
    "climatology": "gridcast.models.climatology:Climatology",
    "dif": "gridcast.models.dif:DirectIntervals",
    "gelm": "gridcast.models.gelm:GranularElm",
    "persistence": "gridcast.models.persistence:Persistence",
    "spline-qr": "gridcast.models.spline_qr:SplineQuantiles",
}


@cache
def _entries() -> dict[str, EntryPoint]:
    outside = {entry.name: entry for entry in entry_points(group=_GROUP)}
    return outside | {name: EntryPoint(name, target, _GROUP) for name, target in _BUILT_IN.items()}


def model_names() -> list[str]:
    return sorted(_entries())


def model_class(name: str) -> type[Model]:
    if name not in _entries():
        raise GridcastError(unknown_name("model", name, _entries()))
    try:
        return _entries()[name].load()
    except Exception as error:
        raise GridcastError(f"model {name!r} cannot be loaded: {one_line(error)}") from error


def model_options(settings: StreamSettings) -> Struct:
    """Also serves to check a stream's model and options before any tick."""
    shape = model_class(settings.model).Options
    return convert_table(settings.model_options, shape, f"model_options of {settings.model}")
