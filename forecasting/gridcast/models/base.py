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
    """What `Model.fit` is given besides the samples: settings, options, a seed and a way to work in parallel.

    gridcast builds one for each refit. Build one yourself only to test a model. It holds no data, so a fit can learn
    nothing that is not in its samples or in `previous`.

    Attributes
    ----------
    settings : StreamSettings
        The stream's checked settings, such as `kind`, `levels` and `leads`.
    options : msgspec.Struct
        The stream's `model_options`, as an instance of the model's `Options`.
    seed : int
        The seed of this refit. Take all randomness from it, so that a replay gives the same forecasts.
    executor : Executor
        `executor.map(function, shared, items)` returns `function(shared, item)` for each item, in order. The calls may
        run on other machines, so `function` must be importable and must not change its arguments.
    previous : Model or None
        The model that now serves, to warm-start from. None at the first fit, and when the scale of the stream or of its
        known inputs has changed so much that the old model no longer applies.

    Examples
    --------
    >>> from gridcast.executor import SerialExecutor
    >>> from gridcast_schemas.settings import stream_settings
    >>> settings = stream_settings({"kind": "wind", "levels": [0.25, 0.75], "coverages": [90]})
    >>> context = FitContext(settings, Model.NoOptions(), seed=7, executor=SerialExecutor())
    >>> context.levels.tolist()
    [0.05, 0.25, 0.5, 0.75, 0.95]
    >>> context.executor.map(pow, 2, [1, 2, 3])
    [2, 4, 8]
    """

    settings: StreamSettings
    options: Any
    seed: int
    executor: Executor
    previous: Any = None

    @property
    def levels(self) -> Array:
        """The quantile levels to predict, shape (levels,), ascending and between 0 and 1.

        They always include the median and both bounds of each configured coverage.
        """
        return np.array(self.settings.levels)

    def seeds(self, count: int, purpose: int = 0) -> list[int]:
        """Derives independent seeds from `seed`, one for each member of an ensemble.

        Parameters
        ----------
        count : int
            How many seeds to return.
        purpose : int, default 0
            Pass a different number for each ensemble of one fit, so that they share no seeds.

        Returns
        -------
        list of int
            `count` seeds of 32 bits. The same arguments give the same seeds.

        Examples
        --------
        >>> from gridcast.executor import SerialExecutor
        >>> from gridcast_schemas.settings import stream_settings
        >>> context = FitContext(stream_settings({"kind": "wind"}), Model.NoOptions(), 7, SerialExecutor())
        >>> context.seeds(3) == context.seeds(3), context.seeds(3) == context.seeds(3, purpose=1)
        (True, False)
        """
        return [int(seed) for seed in np.random.SeedSequence([self.seed, purpose]).generate_state(count)]


@dataclass(frozen=True)
class Model(ABC):
    """The base class of every forecaster: `fit` learns from past samples, and `predict` gives quantiles.

    An instance is a fitted model, and never changes: each refit makes a new one. Write a subclass as a frozen dataclass
    of numeric arrays and plain values, because its fields are what a snapshot saves. The first line of its docstring is
    what `gridcast models` shows.

    A model does not work in the stream's unit, but on the unit-free *state*: the value over a reference such as clear
    sky, and through asinh for prices and loads. It predicts how the state changes from its newest value, `inputs.base`.
    gridcast converts the quantiles back, calibrates them and applies physical limits.

    A model sees one stream, and only the features in `Inputs`. Their names are stable between releases, but their
    numbers of columns are not.

    Attributes
    ----------
    Options : type of msgspec.Struct
        The model's options with their defaults. A stream's `model_options` are checked against it.
    needs : tuple of str
        Modules of the `models` extra that the model imports when it runs. If one is missing, a stream that picks the
        model is refused at the start.
    foresees_spikes : bool
        Whether the model implements `spikes`.

    Examples
    --------
    A model that gives every row and lead the same quantiles, those of all past changes:

    >>> @dataclass(frozen=True)
    ... class SameSpread(Model):
    ...     quantiles: np.ndarray
    ...
    ...     @classmethod
    ...     def fit(cls, samples, context):
    ...         return cls(np.quantile(samples.change[samples.weight > 0], context.levels))
    ...
    ...     def predict(self, inputs):
    ...         return np.broadcast_to(self.quantiles, (*inputs.day_share.shape, len(self.quantiles)))

    To try it, stand in for the samples with the three fields that it reads, for 7 rows and 3 leads:

    >>> from types import SimpleNamespace
    >>> from gridcast.executor import SerialExecutor
    >>> from gridcast_schemas.settings import stream_settings
    >>> change = np.arange(-10.0, 11.0).reshape(7, 3)
    >>> samples = SimpleNamespace(change=change, weight=np.ones((7, 3)), day_share=np.zeros((7, 3)))
    >>> settings = stream_settings({"kind": "wind", "levels": [0.5], "coverages": [50]})
    >>> model = SameSpread.fit(samples, FitContext(settings, SameSpread.Options(), 0, SerialExecutor()))
    >>> model.predict(samples).shape
    (7, 3, 3)
    >>> SameSpread.load(model.save()).predict(samples)[0, 0].tolist()
    [-5.0, 0.0, 5.0]
    """

    class NoOptions(Struct, frozen=True):
        """The `Options` of a model that has none."""

    Options: ClassVar[type[Struct]] = NoOptions
    needs: ClassVar[tuple[str, ...]] = ()
    foresees_spikes: ClassVar[bool] = False
    _ignores_known: ClassVar[bool] = False
    """Whether it reads no known inputs, of which a user who gives some is warned."""
    _adapts: ClassVar[bool] = False
    """Whether it follows the last days without a refit, so that calibration can take smaller steps far ahead."""
    _learns_in_steps: ClassVar[bool] = False
    """Whether a refit only moves on from the last one, so that it is worth repeating after a lasting change."""

    @classmethod
    def _rows_drawn(cls, settings: StreamSettings) -> int:
        """If not 0, a rolling refit gets a draw of about so many issue times."""
        return 0

    @classmethod
    def _day_ahead_form(cls) -> type[Model]:
        """The class that a day-ahead stream gets under the same name."""
        return cls

    @classmethod
    @abstractmethod
    def fit(cls, samples: Samples, context: FitContext) -> Self:
        """Learns from past samples, and returns a new fitted model.

        If it raises, the refit counts as `failed` and the previous model goes on serving.

        Parameters
        ----------
        samples : Samples
            One row for each past issue time, oldest first: the fields of `Inputs`, and the outcomes. `samples.change`,
            shape (rows, leads), is the target's state less `samples.base`. It counts only where `samples.weight` is
            positive, which leaves out night, gaps and held-out targets.
        context : FitContext
            The settings, options, seed and executor of this refit.

        Returns
        -------
        Model
            An instance of this class. The same samples and context must give the same model.
        """

    @abstractmethod
    def predict(self, inputs: Inputs) -> Array:
        """Gives the quantiles of the state's change, for each issue time and lead.

        Parameters
        ----------
        inputs : Inputs
            One row for each issue time, in state units and without NaN. `inputs.day_share` has the shape (rows, leads).

        Returns
        -------
        numpy.ndarray
            Shape (rows, leads, levels). Quantiles of the target's state less `inputs.base`, at the `context.levels` of
            the fit. They must be finite, and must not fall along the last axis.
        """

    def spikes(self, inputs: Inputs) -> Array:
        """Gives a spike threshold for each target, and the probability of exceeding it.

        gridcast calls it only on a model that sets `foresees_spikes`, and does not calibrate the probability.

        Parameters
        ----------
        inputs : Inputs
            As for `predict`.

        Returns
        -------
        numpy.ndarray
            Shape (rows, leads, 2). First the threshold, as a state and not as a change from `inputs.base`; then the
            probability, from 0 to 1.

        Raises
        ------
        NotImplementedError
            If the subclass does not override it.
        """
        raise NotImplementedError

    @classmethod
    def _predict_each(cls, models: Sequence[Self], inputs: Inputs) -> Array:
        """Predicts row i of `inputs` with `models[i]`, so that many streams are served in one call.

        An override may batch the work, but a row's result must not depend on the number of rows, even in its last bit.
        """
        return np.concatenate([model.predict(inputs.rows(slice(row, row + 1))) for row, model in enumerate(models)])

    def save(self) -> dict[str, Any]:
        """Returns what a snapshot keeps of the model: by default, its dataclass fields.

        Returns
        -------
        dict
            Numeric arrays and plain values (numbers, strings, None, lists and dicts), by name. They are stored as
            MessagePack, never pickled, so a model that holds any other object must override `save` and `load`.
        """
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def load(cls, saved: dict[str, Any]) -> Self:
        """Rebuilds a model from the result of `save`.

        Every model goes through `save` and `load` before it serves, so a restart changes no forecast.

        Parameters
        ----------
        saved : dict
            What `save` returned, after storage: tuples have become lists, and NumPy scalars Python numbers.

        Returns
        -------
        Model
            A model that predicts as the saved one did.
        """
        return cls(**saved)
