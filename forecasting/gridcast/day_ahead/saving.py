"""A day-ahead stream's state as named parts: `state`, `model`, and `day:N` for each local day."""

from __future__ import annotations

from typing import Any

from gridcast.day_ahead.core import DayCore
from gridcast.packing import pack, unpack
from gridcast.refit import Fitted
from gridcast.saving import REFITS, WARMS_UP, Parts, changed_settings, described, given_up

_HISTORY = ("kind", "granule", "label", "timezone", "auction")
_LEDGER = ("levels", "coverages", "score_window", "covariance")
_MODEL = ("levels", "model", "model_options", "known", "holidays", "gate")


class DaySaver:
    """Remembers what it has handed out for one core."""

    def __init__(self, core: DayCore) -> None:
        self._core = core
        self._days: set[int] = set()
        self._closed = -1
        self._fitted: Fitted | None = None

    def changes(self, complete: bool = False) -> tuple[Parts, list[str]]:
        """The parts to write and the parts to delete, since the last call or, if `complete`, ever."""
        core, pages = self._core, self._core.book.pages
        parts = {f"day:{day}": pack(page) for day, page in pages.items() if complete or day > self._closed}
        parts["state"] = pack(_state(core))
        if core.fitted and (complete or core.fitted is not self._fitted):
            parts["model"] = pack(core.fitted.save())
        gone = [] if complete else [f"day:{day}" for day in self._days - pages.keys()]
        self.mark_saved()
        return parts, gone

    def mark_saved(self) -> None:
        self._days = set(self._core.book.pages)
        self._closed = self._core.book.closed
        self._fitted = self._core.fitted

    def saved_parts(self) -> list[str]:
        return ["state", "model", *(f"day:{day}" for day in self._days)]


def _state(core: DayCore) -> dict[str, Any]:
    return {
        "day_ahead": True,
        "settings": described(core.settings, {*_HISTORY, *_LEDGER, *_MODEL}),
        **{name: getattr(core, name).save() for name in ("guard", "windows", "book", "ledger")},
        "days": list(core.book.pages),
        "clock": [core.next_day, core.refit_due, core.overdue],
        "fitted": core.fitted is not None,
        "refit": core.refit and core.refit[0],
    }


def restore_days(core: DayCore, parts: Parts) -> str | None:
    """Loads a new core, and says what it had to give up because its settings have changed."""
    state = unpack(parts["state"])
    if "day_ahead" not in state:
        return given_up(["day_ahead"], WARMS_UP)
    changed = changed_settings(core.settings, state)
    if lost := changed.intersection(_HISTORY):
        return given_up(lost, WARMS_UP)
    core.book.load(state["book"], {day: unpack(parts[f"day:{day}"]) for day in state["days"]})
    core.guard.load(state["guard"])
    core.windows.load(state["windows"])
    core.next_day = state["clock"][0]
    if changed.isdisjoint(_LEDGER):
        core.ledger.load(state["ledger"])
    if lost := changed.intersection(_MODEL):
        if core.book.closed in core.book.pages:
            core.ask_refit(core.calendar.numbers(core.book.closed)[-1])
        return given_up(lost, REFITS)
    core.refit_due, core.overdue = state["clock"][1:]
    if state["fitted"]:
        core.fitted = Fitted.load(core.settings, unpack(parts["model"]))
    if state["refit"] is not None:
        core.ask_refit(state["refit"])
    return given_up(changed, "calibrates anew") if changed else None
