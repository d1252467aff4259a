"""What the two kinds of stream share when their state is saved and restored."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, Generic, TypeVar

import msgspec
from msgspec import Struct

from gridcast.packing import pack, unpack, unpack_as
from gridcast.pipeline.amending import AmendingState
from gridcast.pipeline.base_core import BaseCore
from gridcast.pipeline.formats import FORMAT, upgraded
from gridcast.pipeline.intake import IntakeState
from gridcast.pipeline.refitting import RefitBasis
from gridcast.postprocessing.bounds import BoundsState
from gridcast.quality.review import QualityState
from gridcast.timeseries.spans import SpansState
from gridcast.training.refit import Fitted
from gridcast_schemas.durations import Duration
from gridcast_schemas.resets import CONSEQUENCES, Part, in_words, resets_of
from gridcast_schemas.settings import StreamSettings

Parts = dict[str, bytes]
CoreT = TypeVar("CoreT", bound=BaseCore)


class OtherGrid(Exception):
    """The saved granules are numbered from another time. A core with this `granule_offset` can take them up."""

    def __init__(self, offset: int) -> None:
        self.offset = Duration(offset)


class CoreState(Struct):
    """A `BaseCore` in a snapshot, with the settings that it was saved under. Without `bounds`, they start anew."""

    settings: dict[str, Any]
    granule_offset: int
    newest: int
    spans: SpansState
    quality: QualityState
    amending: AmendingState
    bounds: BoundsState | None
    fitted: bool
    refit: RefitBasis | None
    misled: bool = False
    bounds_outdated: bool = False


class StreamState(Struct):
    """What the part `state` of any stream begins with."""

    format: int
    core: CoreState


class BaseSaver(ABC, Generic[CoreT]):
    """Turns one core's state into named parts, and remembers which it has handed out."""

    def __init__(self, core: CoreT) -> None:
        self._core = core
        self._fitted: Fitted | None = None

    @abstractmethod
    def changes(self, complete: bool = False) -> tuple[Parts, list[str]]:
        """The parts to write and the parts to delete, since the last call or, if `complete`, ever."""

    @abstractmethod
    def mark_saved(self) -> None:
        """Takes the core's present state as saved."""

    @abstractmethod
    def saved_parts(self) -> list[str]:
        """The names of all parts that may be in the store."""

    @abstractmethod
    def _restore(self, parts: Parts, lost: set[Part], finer: int) -> None:
        """Loads the history, and all else that is not `lost`. Each saved granule holds for so many `finer` ones."""

    def restore(self, parts: Parts) -> str | None:
        """Loads the parts into a new core. Returns what was given up because settings have changed, or None.

        Raises `OtherGrid`, with the core untouched, if the history could be kept on another grid only.
        """
        settings, parts = self._core.settings, upgraded(parts)
        saved = unpack_as(parts["state"], StreamState).core
        changed = changed_settings(settings, saved.settings)
        finer, remainder = divmod(saved.settings["granule"], settings.granule)
        if "granule" in changed and not remainder:  # the history can be split
            changed["granule"] = tuple(part for part in CONSEQUENCES if part != "history")
        lost = {part for own in changed.values() for part in own}
        if "history" in lost:
            changed = {name: own for name, own in changed.items() if "history" in own}
            self._core.spans.load(saved.spans.plans())
        elif saved.granule_offset != settings.end_of(0):
            raise OtherGrid(saved.granule_offset)
        else:
            self._restore(parts, lost, finer)
            self._core.drop_skipped_spans()
        return f"its {' and '.join(sorted(changed))} changed, so it {in_words(lost)}" if changed else None

    def _model_part(self, complete: bool) -> Parts:
        fitted = self._core.fitted
        return {"model": pack(fitted.save())} if fitted and (complete or fitted is not self._fitted) else {}

    def _heading(self) -> dict[str, Any]:
        """The fields of a `StreamState`."""
        core = self._core
        state = CoreState(
            settings=_described(core.settings),
            granule_offset=core.settings.end_of(0),
            newest=core.newest,
            spans=core.spans.save(),
            quality=core.quality.save(),
            amending=core.amending.save(),
            bounds=core.bounds.save(),
            fitted=core.fitted is not None,
            refit=core.refitting.under_way.basis if core.refitting.under_way else None,
            misled=core.refitting.misled,
            bounds_outdated=core.bounds_outdated,
        )
        return {"format": FORMAT, "core": state}

    def _restore_core(self, saved: CoreState, intake: IntakeState, finer: int) -> None:
        """Call it once the history is loaded."""
        core = self._core
        core.intake.load(intake, finer)
        core.newest = saved.newest * finer
        core.spans.load(saved.spans)
        core.quality.load(saved.quality)
        if finer == 1:
            core.amending.load(saved.amending)
        if saved.bounds is None:
            core.learn_scale()
        else:
            core.bounds.load(saved.bounds)
            core.bounds_outdated = saved.bounds_outdated

    def _restore_model(self, saved: CoreState, parts: Parts) -> None:
        core = self._core
        core.refitting.misled = saved.misled
        if saved.fitted:
            core.fitted = Fitted.load(core.settings, unpack(parts["model"]))
        if saved.refit:
            core.refitting.resume(saved.refit)


def _described(settings: StreamSettings) -> dict[str, Any]:
    """The settings that saved state depends on, in the form in which they come back from a snapshot."""
    values = {name: getattr(settings, name) for name in resets_of(StreamSettings, settings.day_ahead)}
    return unpack(pack(msgspec.to_builtins(values, enc_hook=int)))


def changed_settings(settings: StreamSettings, saved: dict[str, Any]) -> dict[str, tuple[Part, ...]]:
    """By the name of each setting that differs from the saved one: what it resets."""
    if saved["day_ahead"] != settings.day_ahead:
        return {"day_ahead": ("history",)}
    now, resets = _described(settings), resets_of(StreamSettings, settings.day_ahead)
    return {name: resets[name] for name, value in now.items() if saved.get(name, value) != value}
