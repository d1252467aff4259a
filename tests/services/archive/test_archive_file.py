"""The archive's file: its bounds, its stored format and its export, with no server. All data is simulated."""

import csv
import json
import math
import shutil
import sqlite3
import time
from contextlib import closing, contextmanager

import msgspec
import pandas as pd
import pytest

from gridcast.pipeline.compose import Composer
from gridcast_connectors.bus import Partition, Record
from gridcast_connectors.stores.outcomes import Outcome
from gridcast_connectors.tail import Place
from gridcast_schemas.config_file import build_config
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.messages import Forecast
from gridcast_services.archive import writer as writing
from gridcast_services.archive.file import ArchiveFile
from gridcast_services.archive.reader import Entry, reading, stamp
from gridcast_services.archive.service import Archive
from gridcast_services.commands.export import export
from tests.rig import series
from tests.rig.archive import archived
from tests.rig.engine import ROOT

TOPIC = Partition("gridcast.forecasts.price", 0)
FIXTURE = ROOT / "tests/fixtures/archive-1"


@pytest.fixture
def config(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return build_config({}, tmp_path)


@contextmanager
def writer_of(config, said=None, **settings):
    file, chosen = ArchiveFile(config), msgspec.structs.replace(config.archive, **settings)
    with (
        closing(file.claim()),
        closing(writing.ArchiveWriter(file, chosen, ([] if said is None else said).append)) as own,
    ):
        yield own


def records(messages, age=0):
    return [Record(TOPIC, 0, time.time() - age, message) for message in messages]


def noise(rng, numbers, size=2000, stream="hub"):
    heading = {"stream": stream}
    return [
        json.dumps(heading | {"issued_at": stamp(60 * each), "x": rng.bytes(size).hex()}).encode() for each in numbers
    ]


def forecasts(stream, **settings):
    core = series.core_of(model="persistence", **settings)
    issues = series.push_all(core, series.prices(1 / 24))
    return [msgspec.json.encode(Composer(core.settings).forecast(stream, issue)) for issue in issues]


def outcomes_in(config):
    with reading(ArchiveFile(config)) as reader:
        return [each.end // 60 for each in reader.outcomes("hub", "MW", 60, 0, math.inf)]


def test_the_oldest_make_room_and_a_lower_limit_shrinks_the_file(config, rng):
    messages, said, path = noise(rng, range(3000)), [], ArchiveFile(config).path
    with writer_of(config, said, max_megabytes=3) as writer:
        for start in range(0, 3000, 100):
            outcomes = [Outcome("hub", "MW", 60, 60 * number, 1.0, True) for number in range(start + 1, start + 101)]
            writer.store(records(messages[start : start + 100]), outcomes, {})
    kept = archived(config)["hub"]
    assert 2.8e6 < path.stat().st_size <= 3e6 and 500 < len(kept) < 1500 and kept == messages[-len(kept) :]
    assert outcomes_in(config)[-len(kept) :] == list(range(3001 - len(kept), 3001))
    assert "at its limit of 3 MB" in said[0]
    with writer_of(config, max_megabytes=1) as writer:
        writer.shrink()
    kept = archived(config)["hub"]
    assert path.stat().st_size <= 1e6 and len(kept) > 100 and kept == messages[-len(kept) :]


def test_age_counts_from_publication_and_nothing_outlives_it(config, rng, monkeypatch):
    old, new, gone = noise(rng, [9]), noise(rng, [1]), noise(rng, [1], stream="gone")  # all were issued in 1970
    with writer_of(config, retention=1000) as writer:
        writer.store(records(old + gone, age=900) + records(new), [Outcome("hub", "MW", 60, 120, 1.0, True)], {})
        writer.expire()
        assert archived(config) == {"hub": new + old, "gone": gone}
        now = time.time()
        monkeypatch.setattr(time, "time", lambda: now + 200)
        writer.expire()
        assert (archived(config), outcomes_in(config)) == ({"hub": new}, [2])
        monkeypatch.setattr(time, "time", lambda: now + 1100)
        writer.expire()
        with closing(sqlite3.connect(ArchiveFile(config).path)) as database:
            for table in ("streams", "forecasts", "outcomes"):
                assert not database.execute(f"SELECT * FROM {table}").fetchall()
        writer.store(records(gone), [], {})
        assert archived(config) == {"gone": gone}


def test_a_repeat_is_kept_once_and_a_second_publication_beside_the_first(config, rng):
    first, second, third = noise(rng, [1, 1, 1])
    with writer_of(config) as writer:
        writer.store(records([first, second, first, third, second]), [], {})
    assert archived(config) == {"hub": [first, second, third]}
    with reading(ArchiveFile(config)) as reader:
        assert reader.message(reader.issued("hub", 60)) == first and reader.issued("hub", 59) is None
        assert reader.message(reader.before("hub", Entry(61, 0))) == third


def test_a_disk_that_is_nearly_full_is_left_to_the_servers(config, rng, monkeypatch):
    monkeypatch.setattr(writing, "SPARE_BYTES", 10**18)
    with writer_of(config) as writer, pytest.raises(GridcastError, match="MB free"):
        writer.store(records(noise(rng, [1])), [], {TOPIC: Place("log", 1)})
    with writer_of(config) as writer:
        assert not writer.places and not archived(config)


def test_a_damaged_message_is_never_served(config, rng):
    with writer_of(config) as writer:
        writer.store(records(noise(rng, [1])), [], {})
    with closing(sqlite3.connect(ArchiveFile(config).path)) as database, database:
        [blob] = database.execute("SELECT message FROM forecasts").fetchone()
        database.execute("UPDATE forecasts SET message = ?", [blob[:999] + bytes([blob[999] ^ 1]) + blob[1000:]])
    with pytest.raises(GridcastError, match="is damaged"):
        archived(config)


def test_format_1_opens_and_is_written_on(config, rng, tmp_path):
    file = ArchiveFile(config)
    file.folder.mkdir(parents=True)
    shutil.copy(FIXTURE / "gridcast.sqlite", file.path)
    messages = (FIXTURE / "published.jsonl").read_bytes().splitlines()
    assert [message for log in archived(config).values() for message in log] == messages
    export(tmp_path / "out.csv")
    expected = pd.read_csv(FIXTURE / "export.csv")
    assert expected["outcome"].notna().any()
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "out.csv")[expected.columns], expected)
    with writer_of(config, retention=10**10) as writer:
        assert writer.places[TOPIC].offset > 0
        writer.store(records(messages + noise(rng, [1])), [], {})
    assert sum(map(len, archived(config).values())) == len(messages) + 1


def test_an_export_has_every_streams_columns_and_keeps_text_as_text(config, tmp_path):
    names, end = ["007", '=1+1,"x"'], int(series.START) + 3600
    own = forecasts(names[0], above=[70.5], unit="-x"), forecasts(names[1], coverages=[77])
    outcomes = [Outcome(names[0], "-x", 900, end, 61.25, True), Outcome(names[0], "kW", 900, end + 900, 1.0, True)]
    with writer_of(config) as writer:
        writer.store(records(own[0] + own[1]), outcomes, {})
    for name in ("out.csv", "out.parquet"):
        export(tmp_path / name)
    table, text = pd.read_parquet(tmp_path / "out.parquet"), (tmp_path / "out.csv").read_text()
    rows, first = list(csv.DictReader(text.splitlines())), json.loads(own[0][0])
    assert len(rows) == len(table) == 16 and table["stream"].unique().tolist() == names
    assert {row["stream"] for row in rows} == {"007", "'" + names[1]} and '\n"007",' in text
    assert [rows[0][key] for key in ("issued_at", "unit", "outcome")] == [first["issued_at"], "'-x", "61.25"]
    assert table["outcome"].count() == table["scored"].sum() == 1
    assert table.loc[0, [f"q{level:g}" for level in first["levels"]]].tolist() == first["steps"][0]["quantiles"]
    assert table.loc[0, "above_70.5"] == first["steps"][0]["events"][0]["probability"]
    assert table["q0.115"].isna().tolist() == table["above_70.5"].notna().tolist() == [True] * 8 + [False] * 8
    export(tmp_path / "out.parquet", stream=["007"], start="2025-06-02", end="2025-06-02T03:00+02:00")
    assert pd.read_parquet(tmp_path / "out.parquet").equals(table.loc[:3].dropna(axis=1, how="all"))


@pytest.mark.parametrize(
    ("name", "flags", "cause"),
    [
        ("out.xlsx", {}, "must end in .csv or .parquet"),
        ("out.csv", {"stream": ["hub", "other"]}, "no forecast of 'other'"),
        ("out.csv", {"start": "2025-06-02T10:00"}, "--from: .* has no zone"),
        ("out.csv", {"end": "June"}, "--to: 'June' is not a time"),
        ("out.csv", {"start": "2025-06-03", "end": "2025-06-02"}, "later than --from"),
        ("out.csv", {"start": "2025-06-03"}, "issued in that span"),
    ],
)
def test_a_refused_export_leaves_the_old_file(config, tmp_path, name, flags, cause):
    (tmp_path / name).write_text("old")
    with pytest.raises(GridcastError, match="there is no archive at"):
        export(tmp_path / "out.csv")
    with writer_of(config) as writer:
        writer.store(records(forecasts("hub")), [], {})
    with pytest.raises(GridcastError, match=cause):
        export(tmp_path / name, **flags)
    assert (tmp_path / name).read_text() == "old"


def test_format_2_opens_with_its_scenarios(config):
    """The fixture holds simulated prices, and is never made again."""
    file, folder = ArchiveFile(config), FIXTURE.with_name("archive-2")
    file.folder.mkdir(parents=True)
    file.path.write_bytes((folder / "gridcast.sqlite").read_bytes())
    forecast, scenarios = (folder / "published.jsonl").read_bytes().splitlines()
    issued_at = msgspec.json.decode(forecast, type=Forecast).issued_at.timestamp()
    archive = Archive(config, None, process=object())
    assert (archive.forecast("hub", issued_at), archive.scenarios("hub", issued_at)) == (forecast, scenarios)
