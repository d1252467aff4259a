"""Every model by name. Other packages add theirs under the entry point group `gridcast.models`."""

from __future__ import annotations

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from importlib.util import find_spec

from msgspec import Struct

from gridcast.models.base import Model
from gridcast.models.slow import SlowModel
from gridcast.timeseries.day_types import holidays_of
from gridcast_schemas.errors import GridcastError, one_line
from gridcast_schemas.settings import StreamSettings
from gridcast_schemas.tables import convert_table, unknown_name

_GROUP = "gridcast.models"
_BUILT_IN = {
    "auto": "gridcast.models.auto.rolling:Auto",
    "bayes": "gridcast.models.builtin.bayes:Bayes",
    "belm": "gridcast.models.builtin.belm:BootstrapElm",
    "bootstrap-mle": "gridcast.models.builtin.bootstrap_mle:BootstrapLikelihood",
    "chronos": "gridcast.models.builtin.chronos:Chronos",
    "climatology": "gridcast.models.builtin.climatology:Climatology",
    "dif": "gridcast.models.builtin.dif:DirectIntervals",
    "emos": "gridcast.models.builtin.emos:Emos",
    "garch": "gridcast.models.builtin.garch:Garch",
    "gbm": "gridcast.models.builtin.gbm:BoostedQuantiles",
    "gelm": "gridcast.models.builtin.gelm:GranularElm",
    "kde": "gridcast.models.builtin.kde:KernelDensity",
    "linear-qr": "gridcast.models.builtin.linear_qr:LinearQuantiles",
    "markov": "gridcast.models.builtin.markov:MarkovChain",
    "mlr": "gridcast.models.builtin.mlr:LinearLoad",
    "optimal-pi": "gridcast.models.builtin.optimal_pi:OptimalIntervals",
    "pareto": "gridcast.models.builtin.pareto:ParetoIntervals",
    "persistence": "gridcast.models.builtin.persistence:Persistence",
    "pool": "gridcast.models.builtin.pool:LinearPool",
    "resnet": "gridcast.models.builtin.resnet:SpikeResNet",
    "spike-svm": "gridcast.models.builtin.spike_svm:SpikeSvm",
    "spline-qr": "gridcast.models.builtin.spline_qr:SplineQuantiles",
    "svr": "gridcast.models.builtin.svr:SupportVectorLoad",
    "vmd-edft": "gridcast.models.builtin.vmd_edft:ModalExtrapolation",
}

LOCAL: dict[str, type[Model]] = {}
"""The models that this process was handed as objects."""


@cache
def _entries() -> dict[str, EntryPoint]:
    """Entry points by model name. A built-in name wins over another package's."""
    outside = {entry.name: entry for entry in entry_points(group=_GROUP)}
    return outside | {name: EntryPoint(name, target, _GROUP) for name, target in _BUILT_IN.items()}


def model_names() -> list[str]:
    """The sorted names of all installed models, built in or from other packages."""
    return sorted(_entries())


def model_class(name: str, day_ahead: bool = False) -> type[Model]:
    """Imports and returns a model's class; with `day_ahead`, its day-ahead form if it has a separate one.

    Raises `GridcastError` if the name is unknown or the import fails.
    """
    if name in LOCAL:
        return LOCAL[name]._day_ahead_form() if day_ahead else LOCAL[name]
    if name not in _entries():
        raise GridcastError(unknown_name("model", name, _entries()))
    try:
        model = _entries()[name].load()
        return model._day_ahead_form() if day_ahead else model
    except Exception as error:
        raise GridcastError(f"model {name!r} cannot be loaded: {one_line(error)}") from error


def model_for(settings: StreamSettings) -> type[Model]:
    """The class of a stream's model, in its rolling or its day-ahead form."""
    return model_class(settings.model, settings.day_ahead)


def model_options(settings: StreamSettings) -> Struct:
    """Returns a stream's `model_options` as an instance of its model's `Options`.

    Raises `GridcastError` for a bad model, option or holiday calendar, or for a missing extra. So it also serves to
    check a stream before its first tick.
    """
    if settings.holidays is not None:
        holidays_of(settings.holidays, settings.timezone)
    model = model_class(settings.model, settings.day_ahead)
    if settings.day_ahead and issubclass(model, SlowModel):
        raise GridcastError(f"model {settings.model!r} is for rolling streams only")
    if not all(map(find_spec, model.needs)):
        extra = "chronos" if "chronos" in model.needs else "models"
        raise GridcastError(f"model {settings.model!r} needs the {extra} extra: pip install 'gridcast[{extra}]'")
    return convert_table(settings.model_options, model.Options, f"model_options of {settings.model}")


def unused_inputs(settings: StreamSettings) -> str | None:
    """A warning if the stream has known inputs and a model that reads none."""
    if settings.known and model_for(settings)._ignores_known:
        return f"model {settings.model!r} reads no known inputs, so {', '.join(settings.known)} will not help it"
    return None
