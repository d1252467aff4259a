"""The contract of a model: fit on past samples, predict ordered quantiles for every lead."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

import numpy as np
from msgspec import Struct

from gridcast.arrays import Array
from gridcast.executor import Executor
from gridcast.features import Inputs, Samples
from gridcast_schemas.settings import StreamSettings


@dataclass(frozen=True)
class FitContext:
    settings: StreamSettings
    options: Any
    """An instance of the model's `Options`."""
    seed: int
    executor: Executor
    previous: Any = None
    """The model that now serves, if it can be a warm start."""

    @property
    def levels(self) -> Array:
        return np.array(self.settings.levels)

    def seeds(self, count: int, purpose: int = 0) -> list[int]:
        """Independent seeds, one per member of a population."""
        return [int(seed) for seed in np.random.SeedSequence([self.seed, purpose]).generate_state(count)]


@dataclass(frozen=True)
class Model(ABC):
    """A fitted model. Subclasses are frozen dataclasses of arrays and plain values, which is what is saved.

    The first line of a subclass's docstring is what `gridcast models` shows.
    """

    class NoOptions(Struct, frozen=True):
        pass

    Options: ClassVar[type[Struct]] = NoOptions
    needs: ClassVar[tuple[str, ...]] = ()
    """Modules of the `models` extra that it imports when it runs."""
    foresees_spikes: ClassVar[bool] = False

    @classmethod
    @abstractmethod
    def fit(cls, samples: Samples, context: FitContext) -> Self: ...

    @abstractmethod
    def predict(self, inputs: Inputs) -> Array:
        """(rows, leads, levels) Quantiles of the change from `inputs.base`, ascending along the levels."""

    def spikes(self, inputs: Inputs) -> Array:
        """(rows, leads, 2) If it `foresees_spikes`: the state above which a target is one, and its probability."""
        raise NotImplementedError

    @classmethod
    def _predict_each(cls, models: Sequence[Self], inputs: Inputs) -> Array:
        """Row by row, each by its own model. An override must give the same bits for any number of rows."""
        return np.concatenate([model.predict(inputs.rows(slice(row, row + 1))) for row, model in enumerate(models)])

    def save(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def load(cls, saved: dict[str, Any]) -> Self:
        return cls(**saved)
