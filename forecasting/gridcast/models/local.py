"""Gives a name to a model that a program hands over as an object, so that settings can refer to it."""

from __future__ import annotations

import inspect
from typing import Any

from gridcast.models import registry
from gridcast.models.base import Model
from gridcast.models.components.estimator import EstimatorQuantiles
from gridcast_schemas.errors import GridcastError


def name_of(model: Any, name: str | None = None) -> str:
    """The name under which this process knows a `Model` class or a scikit-learn estimator. Text passes through.

    It is the class's own unless `name` is given, with a number if another model has that already.
    """
    if isinstance(model, str):
        return model
    if not (isinstance(model, type) and issubclass(model, Model)):
        if isinstance(model, type) or not hasattr(model, "get_params"):
            raise GridcastError(f"model must be a name, a subclass of Model or a scikit-learn estimator, not {model!r}")
        model = EstimatorQuantiles.around(model)
    if inspect.isabstract(model):
        raise GridcastError(f"model {model.__name__} lacks {' and '.join(sorted(model.__abstractmethods__))}")
    chosen, count = name or model.__name__, 1
    while name is None and (registry.LOCAL.get(chosen, model) is not model or chosen in registry.model_names()):
        count += 1
        chosen = f"{model.__name__}-{count}"
    registry.LOCAL[chosen] = model
    return str(chosen)
