"""Passes a fitted model from one saved stream to another that has had the same ticks, as a shadow has."""

from __future__ import annotations

import math
from typing import Any

from gridcast.packing import pack, unpack
from gridcast.pipeline.base_saving import Parts, changed_settings
from gridcast.pipeline.formats import upgraded
from gridcast_schemas.settings import StreamSettings

_MODEL_SETTINGS = {"model", "model_options"}
_WITH_THE_MODEL = ("online", "copula", "copula_sums", "transform", "schedule", "refit_due", "overdue")
_OF_THE_STREAM = ("journal", "level")
"""These parts of a scorecard say nothing of a model."""


def with_model_of(parts: Parts, other: Parts, settings: StreamSettings) -> Parts | None:
    """A stream's parts with the model, calibration and scores of `other`, if `settings` now ask for just that model.

    The stream keeps its own history, since the other may be some ticks behind it.
    """
    parts, other = upgraded(parts), upgraded(other)
    own, theirs = unpack(parts["state"]), unpack(other["state"])
    core, their_core = own["core"], theirs["core"]
    changed = changed_settings(settings, core["settings"])
    if not changed or changed.keys() - _MODEL_SETTINGS or changed_settings(settings, their_core["settings"]):
        return None
    if not their_core["fitted"] or _frame(core) != _frame(their_core):
        return None
    own |= {name: theirs[name] for name in _WITH_THE_MODEL if name in theirs}
    own["scorecard"] = theirs["scorecard"] | {name: own["scorecard"].get(name) for name in _OF_THE_STREAM}
    core |= {
        "settings": their_core["settings"],
        "fitted": True,
        "refit": None,
        "misled": their_core.get("misled", False),
    }
    return parts | {"state": pack(own), "model": other["model"]}


def _frame(core: dict[str, Any]) -> tuple[int, float]:
    """The grid and the scale that a model is fitted in."""
    lasting = (span for span in core["spans"]["spans"] if span["end"] == math.inf and not span.get("withdrawn"))
    return core["granule_offset"], math.prod(span.get("factor", 1.0) for span in lasting)
