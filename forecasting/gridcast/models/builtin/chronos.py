"""Amazon's pretrained Chronos models, through their own library."""

from __future__ import annotations

import json
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from msgspec import Meta, Struct, structs
from scipy.special import ndtri

from gridcast.arrays import Array
from gridcast.features import Samples
from gridcast.models.base import FitContext
from gridcast.models.slow import Question, SlowModel

_TAKES_INPUTS = "Chronos2Pipeline"
_PIPELINES = (_TAKES_INPUTS, "ChronosBoltPipeline")
"""The first Chronos models draw samples, so a replay would not repeat their forecasts."""


@dataclass(frozen=True)
class Chronos(SlowModel):
    """Chronos-2, a pretrained transformer, on the last 2,048 granules and the known inputs. Needs the chronos extra.

    It is not trained on the stream. The weights come from the Hugging Face hub on first use, or from a folder. One
    forecast takes about half a second of CPU, so it suits a few rolling streams with wide granules. Levels beyond the
    model's own are extended along a normal tail. The source is Ansari et al. (2025).

    Its `model_options` default to `name="amazon/chronos-2"`.
    """

    class Options(Struct, frozen=True):
        """The `model_options` of `chronos`."""

        name: Annotated[str, Meta(min_length=1)] = "amazon/chronos-2"
        """A Chronos-2 or Chronos-Bolt model on the hub, or the path of a folder that holds one."""

    needs: ClassVar[tuple[str, ...]] = ("chronos", "huggingface_hub")
    context: ClassVar[int] = 2048
    _adapts: ClassVar[bool] = True

    @classmethod
    def fit(cls, samples: Samples, context: FitContext) -> Self:
        if context.previous is None:
            name = context.options.name
            if (pipeline := _configuration(name).get("chronos_pipeline_class")) not in _PIPELINES:
                raise ValueError(f"{name} is not a Chronos-2 or Chronos-Bolt model")
            if context.settings.known and pipeline != _TAKES_INPUTS:
                raise ValueError(f"{name} takes no known inputs; amazon/chronos-2 does")
        return cls(structs.asdict(context.options), list(context.settings.levels))

    @classmethod
    def answer(cls, question: Question) -> Array:
        import torch

        pipeline, past = _pipeline(question.options.name), len(question.values)
        values, known = question.values.astype(np.float32), question.known.astype(np.float32)
        task: Any = torch.from_numpy(values)
        if columns := {str(place): own for place, own in enumerate(known.T.copy()) if not np.isnan(own[:past]).all()}:
            task = {
                "target": values,
                "past_covariates": {name: own[:past] for name, own in columns.items()},
                "future_covariates": {name: own[past:] for name, own in columns.items()},
            }
        own = pipeline.quantiles
        quantiles = pipeline.predict_quantiles([task], len(known) - past, own)[0][0].numpy()
        return relevelled(np.sort(quantiles.reshape(-1, len(own)), axis=1), own, question.levels)


def relevelled(quantiles: Array, own: list[float], wanted: tuple[float, ...]) -> Array:
    """Reads (leads, own levels) at other levels, along straight lines in the normal score."""
    knots, scores = ndtri(own), ndtri(wanted)
    lower = knots[1:-1].searchsorted(scores)
    along = (scores - knots[lower]) / np.diff(knots)[lower]
    return quantiles[:, lower] + along * np.diff(quantiles)[:, lower]


def _configuration(name: str) -> dict[str, Any]:
    from huggingface_hub import hf_hub_download

    path = Path(name, "config.json") if Path(name).is_dir() else Path(hf_hub_download(name, "config.json"))
    return json.loads(path.read_text("utf-8"))


@lru_cache(maxsize=4)
def _pipeline(name: str) -> Any:
    import torch
    from chronos import BaseChronosPipeline

    torch.set_num_threads(1)  # or the sums would depend on the number of cores
    return BaseChronosPipeline.from_pretrained(name, device_map="cpu")
