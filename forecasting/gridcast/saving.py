"""A stream's state as named parts, so that a snapshot costs what changed.

`open` changes with each tick, `state` and the last `day:N` with each granule, and `model` with each refit.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import msgspec

from gridcast.core import Core
from gridcast.drift import Drift
from gridcast.history import seal
from gridcast.packing import pack, unpack
from gridcast.refit import Fitted
from gridcast.transforms import Transform
from gridcast_schemas.settings import StreamSettings

Parts = dict[str, bytes]
WARMS_UP, REFITS = "warms up again", "refits on the history that it has"

# What each piece of state depends on. When one of its settings changes, that piece starts afresh.
_HISTORY = ("kind", "granule", "label", "granulation")
_SHAPE = ("horizon", "levels", "coverages")
_MODEL = (*_SHAPE, "model", "model_options", "latitude", "longitude", "altitude", "timezone")
_SCORECARD = (*_SHAPE, "score_window")
_COPULA = (*_SHAPE, "covariance")
_DESCRIBED = {*_HISTORY, *_MODEL, *_SCORECARD, *_COPULA}


class Saver:
    """Remembers what it has handed out for one core."""

    def __init__(self, core: Core) -> None:
        self._core = core
        self._days, self._granules_seen = range(0), -1
        self._fitted: Fitted | None = None

    def changes(self, complete: bool = False) -> tuple[Parts, list[str]]:
        """The parts to write and the parts to delete, since the last call or, if `complete`, ever."""
        core, days = self._core, self._core.history.days
        known = range(0) if complete else self._days
        parts = {"open": pack({"guard": core.guard.save(), "windows": core.windows.save()})}
        if complete or core.granules_seen != self._granules_seen:
            parts["state"] = pack(_state(core))
            parts |= {f"day:{day}": core.history.sealed(day) for day in days if day not in known[:-1]}
        if core.fitted and (complete or core.fitted is not self._fitted):
            parts["model"] = pack(core.fitted.save())
        self.mark_saved()
        return parts, [f"day:{day}" for day in known if day not in days]

    def mark_saved(self) -> None:
        self._days, self._fitted = self._core.history.days, self._core.fitted
        self._granules_seen = self._core.granules_seen

    def saved_parts(self) -> list[str]:
        return ["open", "state", "model", *(f"day:{day}" for day in self._days)]


def _state(core: Core) -> dict[str, Any]:
    return {
        "settings": described(core.settings, _DESCRIBED),
        "quality": core.quality.save(),
        "schedule": core.schedule.save(),
        "issuer": core.ledger.save(),
        "copula": core.ledger.copula.save(),
        "precedents": core.ledger.precedents and core.ledger.precedents.save(),
        "scorecard": core.ledger.scorecard and core.ledger.scorecard.save(),
        "transform": core.transform and [core.transform.size, core.transform.compress],
        "fitted": core.fitted is not None,
        "days": [core.history.days.start, core.history.days.stop],
        "granules_seen": core.granules_seen,
        "refit": core.refit and core.refit[0],
    }


def described(settings: StreamSettings, names: Iterable[str]) -> dict[str, Any]:
    """As they come back from a snapshot."""
    return unpack(pack(msgspec.to_builtins({name: getattr(settings, name) for name in sorted(names)}, enc_hook=int)))


def changed_settings(settings: StreamSettings, state: dict[str, Any]) -> set[str]:
    now = described(settings, state["settings"])
    return {name for name, value in state["settings"].items() if now[name] != value}


def given_up(changed: Iterable[str], consequence: str) -> str:
    return f"its {' and '.join(sorted(changed))} changed, so it {consequence}"


def restore(core: Core, parts: Parts) -> str | None:
    """Loads a new core, and says what it had to give up because its settings have changed."""
    state = unpack(parts["state"])
    if "day_ahead" in state:
        return given_up(["day_ahead"], WARMS_UP)
    if "windows" in state:  # format 1 has no `open`, and its days are plain arrays
        parts = parts | {name: seal(unpack(part)) for name, part in parts.items() if name.startswith("day:")}
    else:
        state |= unpack(parts["open"])
    changed = changed_settings(core.settings, state)
    if lost := changed.intersection(_HISTORY):
        return given_up(lost, WARMS_UP)
    core.history.load({day: parts[f"day:{day}"] for day in range(*state["days"])})
    core.guard.load(state["guard"])
    core.windows.load(state["windows"])
    core.quality.load(state["quality"])
    core.schedule.load(state["schedule"])
    core.granules_seen = state["granules_seen"]
    if core.ledger.scorecard and state["scorecard"] and changed.isdisjoint(_SCORECARD):
        core.ledger.scorecard.load(state["scorecard"])
    if changed.isdisjoint(_COPULA):
        core.ledger.copula.load(state["copula"])
    if core.ledger.precedents and state.get("precedents") and changed.isdisjoint(_SHAPE):
        core.ledger.precedents.load(state["precedents"])
    if lost := changed.intersection(_MODEL):
        core.schedule.hurry(0)
        if core.ledger.scorecard:
            core.ledger.scorecard.drift = Drift()
        return given_up(lost, REFITS)
    core.ledger.load(state["issuer"])
    core.transform = state["transform"] and Transform(*state["transform"])
    if state["fitted"]:
        core.fitted = Fitted.load(core.settings, unpack(parts["model"]))
    if state["refit"] is not None:
        core.ask_refit(state["refit"])
    return None
