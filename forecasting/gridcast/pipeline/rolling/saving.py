"""A stream's state as named parts, so that a snapshot costs what changed.

`open` changes with each tick; `state`, the last `day:N` and the last `inputs:N` with each granule; and `model` with
each refit.
"""

from __future__ import annotations

from collections.abc import Iterable

from msgspec import Struct

from gridcast.features.transforms import Transform
from gridcast.monitoring.scorecard import ScorecardState
from gridcast.packing import pack, unpack_as
from gridcast.pipeline.base_saving import BaseSaver, Parts, StreamState
from gridcast.pipeline.intake import IntakeState
from gridcast.pipeline.rolling.core import RollingCore
from gridcast.pipeline.rolling.online_state import CalibrationState
from gridcast.postprocessing.copula import CopulaState
from gridcast.postprocessing.joint import RanksState
from gridcast.timeseries.granules import Granule
from gridcast.timeseries.history import split
from gridcast.timeseries.known_inputs import KnownState
from gridcast.training.schedule import ScheduleState
from gridcast_schemas.resets import Part


class OpenState(Struct):
    """The part `open`: what has not joined the history yet."""

    intake: IntakeState
    known: KnownState | None
    waiting: list[Granule]


class RollingState(StreamState):
    """The part `state`."""

    schedule: ScheduleState
    online: CalibrationState
    copula: CopulaState
    ranks: RanksState | None
    scorecard: ScorecardState | None
    transform: tuple[float, bool] | None
    days: tuple[int, int]
    granules_seen: int


class RollingSaver(BaseSaver[RollingCore]):
    """Saves and restores a `RollingCore`."""

    def __init__(self, core: RollingCore) -> None:
        super().__init__(core)
        self._days, self._progress = range(0), (-1, 0)

    def changes(self, complete: bool = False) -> tuple[Parts, list[str]]:
        core, history = self._core, self._core.history
        known, days, inputs = range(0) if complete else self._days, history.days, history.inputs
        parts = {"open": pack(OpenState(core.intake.save(), core.known.save() if inputs else None, list(core.waiting)))}
        if complete or (core.granules_seen, core.edits) != self._progress:
            parts["state"] = pack(self._state(), compressed=True)
            # A new day rounds the one before yesterday.
            settled = known[: -1 if known.stop == days.stop else -2]
            changed = [day for day in days if day not in settled or day in history.revised_days]
            parts |= {f"day:{day}": content for day, content in history.sealed_days(changed).items()}
            if inputs:
                parts |= {f"inputs:{day}": inputs.sealed(day) for day in inputs.days if day not in settled}
        parts |= self._model_part(complete)
        self.mark_saved()
        return parts, self._parts_of(day for day in known if day not in days)

    def mark_saved(self) -> None:
        core = self._core
        self._days, self._fitted, self._progress = core.history.days, core.fitted, (core.granules_seen, core.edits)
        core.history.revised_days.clear()

    def saved_parts(self) -> list[str]:
        return ["open", "state", "model", *self._parts_of(self._days)]

    def _parts_of(self, days: Iterable[int]) -> list[str]:
        return [f"{name}:{day}" for day in days for name in ["day", "inputs"][: 1 + bool(self._core.settings.known)]]

    def _state(self) -> RollingState:
        core, online = self._core, self._core.online
        return RollingState(
            **self._heading(),
            schedule=core.schedule.save(),
            online=online.save(),
            copula=online.copula.save(),
            ranks=online.rank_history.save() if online.rank_history else None,
            scorecard=online.scorecard.save() if online.scorecard else None,
            transform=(core.transform.size, core.transform.compress) if core.transform else None,
            days=(core.history.days.start, core.history.days.stop),
            granules_seen=core.granules_seen,
        )

    def _restore(self, parts: Parts, lost: set[Part], finer: int) -> None:
        core, online = self._core, self._core.online
        state, ticks = unpack_as(parts["state"], RollingState), unpack_as(parts["open"], OpenState)
        days = {day: parts[f"day:{day}"] for day in range(*state.days)}
        core.history.load({day: split(content, finer) for day, content in days.items()} if finer > 1 else days)
        if core.history.inputs and ticks.known:
            views = {day: parts[f"inputs:{day}"] for day in days if f"inputs:{day}" in parts}
            core.history.inputs.load(views, state.core.settings["known"], core.settings.per_day // finer)
            core.known.load(ticks.known)
        self._restore_core(state.core, ticks.intake, finer)
        core.waiting.extend(ticks.waiting if finer == 1 else ())
        core.schedule.load(state.schedule, finer)
        core.granules_seen = state.granules_seen * finer
        if online.scorecard and state.scorecard and "scores" not in lost:
            online.scorecard.load(state.scorecard)
        if "scenarios" not in lost:
            online.copula.load(state.copula)
            if online.rank_history and state.ranks:
                online.rank_history.load(state.ranks)
        if "calibration" not in lost:
            online.load(state.online)
        if "model" in lost:
            core.schedule.hurry(0)
            if online.scorecard:
                online.scorecard.drift.reset()
        else:
            core.transform = Transform(*state.transform) if state.transform else None
            self._restore_model(state.core, parts)
