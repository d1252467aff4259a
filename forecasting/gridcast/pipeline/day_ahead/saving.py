"""A day-ahead stream's state as named parts: `state`, `model`, and `day:N` for each local day."""

from __future__ import annotations

from gridcast.arrays import Array
from gridcast.monitoring.scorecard import ScorecardState
from gridcast.packing import pack, unpack, unpack_as
from gridcast.pipeline.base_saving import BaseSaver, Parts, StreamState
from gridcast.pipeline.day_ahead.core import DayAheadCore
from gridcast.pipeline.day_ahead.online_state import CalibrationState
from gridcast.pipeline.intake import IntakeState
from gridcast.timeseries.daily_history import DailyState
from gridcast_schemas.resets import Part


class DayAheadState(StreamState):
    """The part `state`."""

    intake: IntakeState
    history: DailyState
    days: list[int]
    online: CalibrationState
    copula_sums: Array
    scorecard: ScorecardState
    next_day: int | None
    refit_due: int
    overdue: int


class DayAheadSaver(BaseSaver[DayAheadCore]):
    """Saves and restores a `DayAheadCore`."""

    def __init__(self, core: DayAheadCore) -> None:
        super().__init__(core)
        self._days: set[int] = set()
        self._closed = -1

    def changes(self, complete: bool = False) -> tuple[Parts, list[str]]:
        history = self._core.history
        changed = [day for day in history.by_day if complete or day > self._closed or day in history.revised_days]
        parts = {f"day:{day}": pack(history.by_day[day]) for day in changed}
        parts["state"] = pack(self._state())
        parts |= self._model_part(complete)
        gone = [] if complete else [f"day:{day}" for day in self._days - history.by_day.keys()]
        self.mark_saved()
        return parts, gone

    def mark_saved(self) -> None:
        history = self._core.history
        self._days, self._closed, self._fitted = set(history.by_day), history.closed, self._core.fitted
        history.revised_days.clear()

    def saved_parts(self) -> list[str]:
        return ["state", "model", *(f"day:{day}" for day in self._days)]

    def _state(self) -> DayAheadState:
        core = self._core
        return DayAheadState(
            **self._heading(),
            intake=core.intake.save(),
            history=core.history.save(),
            days=list(core.history.by_day),
            online=core.online.save(),
            copula_sums=core.online.sums,
            scorecard=core.online.scorecard.save(),
            next_day=core.next_day,
            refit_due=core.refit_due,
            overdue=core.overdue,
        )

    def _restore(self, parts: Parts, lost: set[Part], finer: int) -> None:
        core, state = self._core, unpack_as(parts["state"], DayAheadState)
        core.history.load(state.history, {day: unpack(parts[f"day:{day}"]) for day in state.days}, finer)
        self._restore_core(state.core, state.intake, finer)
        core.next_day = state.next_day
        if "calibration" not in lost:
            core.online.load(state.online)
        if "scenarios" not in lost:
            core.online.sums[:] = state.copula_sums
        if "scores" not in lost:
            core.online.scorecard.load(state.scorecard)
        if "model" in lost:
            core.online.regime.reset()  # its doubts were about the old model
            core.refit_now()
        else:
            core.refit_due, core.overdue = state.refit_due, state.overdue
            self._restore_model(state.core, parts)
