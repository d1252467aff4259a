"""What a model is given after each of many closed granules."""

from __future__ import annotations

import numpy as np

from gridcast.arrays import Array
from gridcast.features.known import with_known
from gridcast.features.past import RollingInputs, past_of
from gridcast.features.rolling import FeatureSources, build_inputs
from gridcast.features.timeline import Timeline
from gridcast.pipeline.rolling.closed_granule import ClosedGranule
from gridcast.timeseries.history import LOOKBACK
from gridcast.timeseries.sealing import MEAN


def inputs_of(batch: list[ClosedGranule], entries: Array) -> RollingInputs:
    """One row for each granule. `entries` are those of each, stacked."""
    references = np.array([each.profile.reference[each.now - LOOKBACK + 1 : each.now + 1] for each in batch])
    sources = FeatureSources(
        rows=np.array([each.history.recent(each.granule.number)[::-1] for each in batch]),
        reference=references[:, ::-1],
        entries=entries,
        size=np.array([each.transform.size for each in batch], np.float32)[:, None],
    )
    inputs = build_inputs(sources, batch[0].transform, apart=True)
    numbers, known = np.array([each.granule.number for each in batch]), np.array([each.known for each in batch])
    return RollingInputs(**vars(inputs), past=past_of(_timelines(batch), numbers, known))


def fitted_inputs_of(batch: list[ClosedGranule], entries: Array) -> RollingInputs:
    """The same for streams with models of one class, and with the known inputs as those were fitted on them."""
    inputs = inputs_of(batch, entries)
    scales = [each.fitted.scales for each in batch if each.fitted and each.fitted.scales is not None]
    return with_known(inputs, inputs.past.known, np.array(scales).swapaxes(0, 1)[:, :, None]) if scales else inputs


def _timelines(batch: list[ClosedGranule]) -> list[Timeline]:
    """Each profile's timeline, with its day's values up to the newest granule in the batch."""
    for each in {id(each.profile.timeline): each for each in batch}.values():
        number, history, timeline = each.granule.number, each.history, each.profile.timeline
        count = (number - 1) % history.per_day + 1
        states = each.transform.forward(history.recent(number, count)[:, MEAN], each.transform.size)
        timeline.fill_last_day(states, history.inputs.today(count) if history.inputs else timeline.known[:0])
    return [each.profile.timeline for each in batch]
