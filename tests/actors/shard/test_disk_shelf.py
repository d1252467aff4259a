"""Past days leave a shard's memory, and read the same. All ticks are simulated."""

import os
import tempfile
from contextlib import closing

import pytest

from gridcast.pipeline.cores import saver_of
from gridcast.pipeline.rolling.commons import Commons
from gridcast.pipeline.tick import StreamTick
from gridcast.solar import envelope, sky
from gridcast.timeseries.shelf import HeldBlock
from gridcast_actors.shard.disk_shelf import DiskShelf
from gridcast_schemas.errors import Unreachable
from tests.rig import series

PLANT = {"granule": "2h", "horizon": "4h", "window": "30d", "model": "persistence", **series.SITE}
TICKS = series.irradiance(60, step=series.HOUR)


@pytest.fixture
def shelf():
    with closing(DiskShelf(pytest.fail)) as shelf:
        yield shelf


def lived(commons):
    core = series.core_of("pv", commons, **PLANT)
    issues = series.push_all(core, series.part(TICKS, 0, 1000))
    core.push_tick(StreamTick(TICKS.seconds[612], 321.0, revised=True))
    issues += series.push_all(core, series.part(TICKS, 1000))
    return core, series.essence(issues), saver_of(core).changes(complete=True)[0]


def test_a_stream_with_a_shelf_forecasts_and_saves_the_same_and_holds_no_past_day(shelf):
    core, *found = lived(Commons(shelf))
    assert found == list(lived(None)[1:])
    assert not any(isinstance(block, HeldBlock) for block in core.history._sealed._blocks.values())


def test_a_new_day_works_out_only_what_is_new_of_the_sky(shelf, monkeypatch):
    core, *_ = lived(Commons(shelf))
    envelope._REMEMBERED.clear()  # as in a large fleet
    sky._clear_sky_block.cache_clear()
    series.push_all(core, [[TICKS.seconds[-1] + hour * series.HOUR for hour in range(1, 25)], [1.0] * 24])
    assert sky._clear_sky_block.cache_info().misses <= 1

    core = series.core_of("pv", Commons(shelf), **PLANT | {"window": "180d"})
    series.push_all(core, series.part(TICKS, 0, -24))
    envelope._REMEMBERED.clear()
    series.push_all(core, series.part(TICKS, -24))
    assert 0 < len(envelope._REMEMBERED) <= 3


def test_places_are_used_again(shelf):
    for number in range(100):
        days = {day: bytes([number]) * 1000 for day in range(number % 16 + 1)}
        assert shelf.put(days).read() == days
    assert shelf._end <= 4096 + 8192 + 16384


def test_without_a_disk_days_stay_in_memory_with_one_warning(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
    warnings = []
    shelf = DiskShelf(warnings.append)
    assert [shelf.put({day: b"x"}).read() for day in (1, 2)] == [{1: b"x"}, {2: b"x"}]
    assert len(warnings) == 1 and "stay in memory" in warnings[0]


def test_a_file_that_cannot_be_read_back_ends_the_shard_and_blames_no_stream(shelf):
    block = shelf.put({1: b"x"})
    os.ftruncate(shelf._file.fileno(), 0)
    with pytest.raises(Unreachable, match="past days"):
        block.read()
