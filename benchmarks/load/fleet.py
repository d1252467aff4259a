"""A simulated fleet of warm streams, written to Redis as the snapshot that an engine starts from.

One stream of each sort is really trained, on a full window. Every stream of that sort gets that history under one of
101 scales, that own layer under noise of its own, and its own site, refit times and ticks.
"""

from __future__ import annotations

import copy
import dataclasses
import time
from collections import Counter
from contextlib import closing
from functools import cached_property
from itertools import cycle, islice
from typing import Any, NamedTuple

import numpy as np

from gridcast.arrays import Array
from gridcast.pipeline.issue import Issue
from gridcast.pipeline.rolling.core import RollingCore
from gridcast.pipeline.rolling.saving import RollingSaver
from gridcast.timeseries.granules import summarise
from gridcast.timeseries.history import History
from gridcast.timeseries.sealing import TICKS, is_rounded, seal
from gridcast.training.schedule import ScheduleState
from gridcast_connectors.bus import Partition, ShardSlot
from gridcast_connectors.opening import open_bus
from gridcast_connectors.redis.access import RedisAccess
from gridcast_connectors.stores.snapshots import FORMAT, Header, SnapshotStore, StreamHeader
from gridcast_schemas.config import Config
from gridcast_schemas.durations import DAY, MINUTE
from gridcast_schemas.settings import StreamSettings, stream_settings
from gridcast_services.producers.simulator import simulate_irradiance, simulate_load, simulate_price

PARTITIONS = 4
NEVER = 10_000 * DAY
_SERVED_DAYS, _SCALES = 7, 101
_FAR = {"granule": "30min", "horizon": "24h"}
_SIZE = 50
"""Of a plant and of a load, in kW."""


class Member(NamedTuple):
    name: str
    sort: str
    """A kind, with `-24h` after it for that horizon."""
    partition: int
    seed: int

    @property
    def kind(self) -> str:
        return self.sort.removesuffix("-24h")


class Original(NamedTuple):
    core: RollingCore
    issue: Issue


class Fleet:
    def __init__(self, sorts: tuple[str, ...], start: int, latitude: float, longitude: float) -> None:
        """The streams take the `sorts` in turn, so one that is named twice has twice the share."""
        self.sorts, self.start, self._site = sorts, start, (latitude, longitude)
        self.samples = {sort: Member(sort, sort, 0, 0) for sort in sorts}
        self.kinds = tuple(dict.fromkeys(each.kind for each in self.samples.values()))
        self.settings = {sort: stream_settings(self.table(each)) for sort, each in self.samples.items()}
        self._histories: dict[tuple[str, int], dict[int, bytes]] = {}

    def members(self, count: int) -> list[Member]:
        members, counts = [], Counter[str]()
        for seed, sort in enumerate(islice(cycle(self.sorts), count), 1):
            members.append(Member(f"{sort}-{counts[sort]:05}", sort, counts[sort] % PARTITIONS, seed))
            counts[sort] += 1
        return members

    def table(self, member: Member) -> dict[str, Any]:
        """Its settings: the defaults, and a site."""
        table: dict[str, Any] = {"kind": member.kind} | (_FAR if member.sort != member.kind else {})
        if member.kind in ("irradiance", "pv"):
            site = np.random.default_rng(member.seed).uniform(-1.5, 1.5, 2) + self._site
            table["latitude"], table["longitude"] = site.round(4).tolist()
        return table

    def values(self, member: Member, seconds: Array) -> Array:
        if member.kind == "price":
            return simulate_price(seconds, self._site[1], member.seed)
        if member.kind == "load":
            return _SIZE * simulate_load(seconds, self._site[1], member.seed)
        return simulate_irradiance(seconds, *self._site, member.seed) * (_SIZE / 1000 if member.kind == "pv" else 1)

    @cached_property
    def originals(self) -> dict[str, Original]:
        return {sort: self._train(each) for sort, each in self.samples.items()}

    def _train(self, member: Member) -> Original:
        core = RollingCore(stream_settings(self.table(member)))
        width, served = core.settings.granule, self.start - _SERVED_DAYS * DAY
        seconds = np.arange(self.start - core.settings.window - 2 * DAY, self.start, MINUTE) + float(MINUTE)
        values, old = self.values(member, seconds), seconds <= served
        for number, ticks in enumerate(values[old].reshape(-1, width // MINUTE).tolist(), int(seconds[0]) // width + 1):
            core.history.append(summarise(number, ticks, fuzzy=False, complete=True))
        core.schedule.load(ScheduleState(0, 0, served // width))
        ticks = zip(seconds[~old].tolist(), values[~old].tolist(), strict=True)
        issues = [issue for tick in ticks for issue in core.push(*tick)]
        assert issues[-1].status == "ok", issues[-1]
        return Original(core, issues[-1])

    def core(self, member: Member, settings: StreamSettings, first_refit: int) -> RollingCore:
        """It shares its other parts with the original, so it is only good for saving."""
        original, rng = self.originals[member.sort].core, np.random.default_rng(member.seed)
        assert original.fitted
        core = copy.copy(original)
        core.settings = settings
        core.history = History(settings)
        core.schedule = copy.copy(original.schedule)
        core.history.load(self._history(member.sort, int(rng.integers(_SCALES))))
        model: Any = original.fitted.model
        layer = model.layer * (1 + 0.02 * rng.standard_normal(model.layer.shape, np.float32))
        core.fitted = dataclasses.replace(original.fitted, model=dataclasses.replace(model, layer=layer))
        core.schedule.load(ScheduleState(0, member.seed, first_refit // settings.granule))
        core.refitting.under_way = None
        return core

    def _history(self, sort: str, place: int) -> dict[int, bytes]:
        if (sort, place) not in self._histories:
            scale = np.where(np.arange(TICKS + 1) < TICKS, 0.9 + 0.2 * place / _SCALES, 1).astype(np.float32)
            days = self._days[sort].items()
            self._histories[sort, place] = {day: seal(rows * scale, rounded) for day, (rows, rounded) in days}
        return self._histories[sort, place]

    @cached_property
    def _days(self) -> dict[str, dict[int, tuple[Array, bool]]]:
        histories = {sort: original.core.history for sort, original in self.originals.items()}
        return {
            sort: {day: (history.day_rows(day), is_rounded(history.sealed(day))) for day in history.days}
            for sort, history in histories.items()
        }

    def install(self, config: Config, members: list[Member], refits_from: int = NEVER, within: int = 0) -> None:
        """Refits are spread evenly over `within` seconds or, without that, over each stream's `refit_every`."""

        def saved(member: Member) -> tuple[str, dict[str, bytes]]:
            settings = config.streams[member.name]
            due = self.start + refits_from + (within or settings.refit_every) * member.seed // len(members)
            return member.name, RollingSaver(self.core(member, settings, due)).changes(complete=True)[0]

        with closing(open_bus(config)) as bus, closing(RedisAccess.of(config)) as access:
            bus.prepare()
            logs = bus.logs()  # type: ignore[attr-defined]
            for kind, number in sorted({(member.kind, member.partition) for member in members}):
                partition = Partition(config.names.ticks(kind), number)
                own = [each for each in members if (each.kind, each.partition) == (kind, number)]
                header = Header(FORMAT, logs[partition], 0, {each.name: StreamHeader(time.time(), -1) for each in own})
                SnapshotStore(access, ShardSlot(0, 0), partition).replace(header, map(saved, own))
