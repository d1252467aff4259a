"""Settings by pattern, `include`, and feeds with several values."""

import fnmatch
import json
import pickle
import tomllib
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridcast_schemas.admission import admitted, stream_refusal
from gridcast_schemas.config_changes import concerns_shards
from gridcast_schemas.config_file import build_config, load_config
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.feeds import feed_ticks
from gridcast_schemas.messages import Tick
from gridcast_schemas.patterns import matches
from gridcast_services.commands.in_force import settings_in_force
from gridcast_services.engine.checks import check
from tests.rig.engine import ROOT

FLEET = """
[engine]
accept_unlisted = false
[streams."*-load"]
kind = "load"
history = "past/{stream}.csv"
group = "{site}"
[streams."*-pv"]
kind = "pv"
granule = "15min"
group = "{site}"
[streams."*-net"]
sum = {"{site}-load" = 1, "{site}-pv" = -1}
"""
NOW = datetime(2026, 6, 1, tzinfo=UTC)


@pytest.fixture
def load(tmp_path):
    return lambda text: build_config(tomllib.loads(text), tmp_path)


@given(st.text("ab*", max_size=6), st.text("ab", max_size=7))
def test_a_pattern_matches_as_the_shell_s_does(pattern, stream):
    assert matches(pattern, stream) == fnmatch.fnmatchcase(stream, pattern)


def test_a_new_site_has_its_settings_group_and_sum_with_no_edit(load, tmp_path):
    config = pickle.loads(pickle.dumps(load(FLEET)))
    own = config.settings_of("north-load", "load")
    assert (own.history, own.group) == (str(tmp_path / "past/north-load.csv"), "north")
    assert config.fleet.declared("north-net").sum == {"north-load": 1, "north-pv": -1}
    assert list(config.fleet.sums_of("north-pv")) == ["north-net"] and not config.fleet.sums_of("north-net")
    assert stream_refusal(config, "north-load", "load") is None
    assert stream_refusal(config, "north-load", "pv").code == "wrong_kind"
    assert stream_refusal(config, "north", "load").code == "unlisted"


def test_the_narrower_pattern_wins_and_the_stream_s_own_table_over_all(load):
    more = """
    [streams."acme-7-*"]
    horizon = "3h"
    [streams."acme-*"]
    horizon = "2h"
    scale = 0.001
    [streams.acme-7-pv]
    horizon = "4h"
    """
    config = load(FLEET + more)
    horizons = [
        config.fleet.declared(name).horizon / 3600 for name in ("b-pv", "acme-1-pv", "acme-7-load", "acme-7-pv")
    ]
    assert horizons == [1, 2, 3, 4]
    assert (config.fleet.declared("acme-1-pv").scale, config.fleet.declared("acme-1-net").scale) == (0.001, 1)


def test_a_pattern_without_a_kind_and_a_default_history_reach_unlisted_ids(load, tmp_path):
    config = load('[defaults.load]\nhistory = "{stream}.csv"\n[streams."*-slow"]\nhorizon = "6h"')
    assert config.settings_of("a-slow", "wind").horizon == 6 * 3600 != config.settings_of("a", "wind").horizon
    assert config.settings_of("a", "load").history == str(tmp_path / "a.csv")


@pytest.mark.parametrize("stream", ["../../etc/x-load", "..\\x-load", "/x-load", "..-load", "-load", "{site}-load"])
def test_no_id_leads_out_of_the_history_folder(load, tmp_path, stream):
    config = load(FLEET.replace("past/{stream}.csv", "past/{site}/{stream}.csv").replace('group = "{site}"', ""))
    assert (tmp_path / config.settings_of(stream, "load").history).resolve().parent.parent == tmp_path / "past"


def test_a_fleet_s_total_takes_the_listed_streams_of_a_pattern(load):
    config = load(FLEET + '[streams.a-load]\n[streams.b-load]\n[streams.all]\nsum = {"*-load" = 0.001}')
    assert config.streams["all"].sum == {"a-load": 0.001, "b-load": 0.001}
    assert set(config.fleet.sums_of("a-load")) == {"all", "a-net"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('[streams."*-x"]\nkind = "load"\ngranule = "7min"', r'streams."\*-x".*does not divide'),
        ('[streams."*-x"]\ngranule = "7min"', "does not divide"),
        (FLEET + '[streams."acme-*"]\nhorizon = "20min"', "acme-SITE-.*not a multiple"),
        ('[streams."*-net"]\nsum = {"{site}-lod" = 1}', "unknown member"),
        ('[streams.all]\nsum = {"*-load" = 1}', "matches no listed stream"),
        ('[streams."*-*"]\nkind = "load"\ngroup = "{site}"', r"one \*"),
        ('[defaults.load]\nhistory = "all.csv"', "belongs to one stream"),
        ('include = "a.toml"', "is a list"),
        ('include = ["sits/*.toml"]', "no folder"),
        ('include = ["gone.toml"]', "gone.toml: cannot be read"),
        ("[streams.a]\nkind = 'price'\nabove = " + str(list(range(100_000))), "100,000 thresholds"),
        ('[tokens.a]\ntoken_file = "/proc/version"\nread = ["a*"]', "anyone could read all"),
    ],
    ids=lambda text: text[:30],
)
def test_what_could_not_work_is_refused_by_name(load, text, cause):
    with pytest.raises(GridcastError, match=cause):
        load(text)


def test_a_source_that_cannot_tell_who_follows_needs_them_listed(load):
    text = '[streams."*-pv"]\nkind = "pv"\nknown = ["cloud"]\nknown_from = "sky"\n'
    assert "needs the stream listed" in stream_refusal(load(text), "a-pv", "pv").reason
    assert "needs its streams listed" in next(check(load(text))).text
    assert list(load(text + "[streams.a-pv]").fleet.followers["sky"]) == ["a-pv"]


def test_included_files_join_and_keep_their_own_paths(tmp_path):
    (tmp_path / "sites").mkdir()
    (main := tmp_path / "gridcast.toml").write_text('include = ["sites/*.toml"]\n' + FLEET)
    before = load_config(main)
    (tmp_path / "sites/a.toml").write_text('[streams.a-load]\nhistory = "a.csv"')
    (tmp_path / "sites/.#a.toml").write_text("an editor's lock")
    after = load_config(main)
    assert after.streams["a-load"].history == str(tmp_path / "sites/a.csv") and concerns_shards(before, after)
    for text, cause in (
        ("[streams.a-load]", r"b.toml: \[streams.a-load\] is in .*a.toml too"),
        ("[http]", "main file"),
    ):
        (tmp_path / "sites/b.toml").write_text(text)
        with pytest.raises(GridcastError, match=cause):
            load_config(main)


def test_a_changed_pattern_concerns_the_shards(load):
    assert concerns_shards(load(FLEET), load(FLEET.replace("15min", "5min"))) and not concerns_shards(
        *map(load, [FLEET] * 2)
    )


def test_the_settings_in_force_are_toml_that_gives_the_same_settings(load):
    config = load(FLEET + '[defaults.load]\nclosed = ["2026-12-28"]\nabove = [5]')
    text = "\n".join(settings_in_force(config, "nörd 1-load", None))
    assert 'group = "nörd 1"    # from [streams."*-load"]' in text and "above = [5.0]    # from [defaults.load]" in text
    assert load(text).streams["nörd 1-load"] == config.fleet.declared("nörd 1-load")
    with pytest.raises(GridcastError, match="--kind"):
        list(settings_in_force(config, "other", None))


def test_a_shadow_s_id_takes_no_tick_from_outside_and_is_no_stream_without_its_setting(load):
    shadowed, plain = load(FLEET.replace('"load"', '"load"\nshadow = "gbm"')), load("")
    assert list(shadowed.fleet.followers["a-load"]) == ["a-load:shadow"]
    assert stream_refusal(shadowed, "a-load:shadow", "load") is None is not stream_refusal(plain, "a:shadow", "load")
    assert "kept for a shadow" in admitted(shadowed, Tick("a-load:shadow", NOW, 1.0), "load", NOW.timestamp()).reason
    assert stream_refusal(load('[streams."a:shadow"]\nkind = "load"'), "a:shadow", "load") is None


SITES = """
[feeds.sites]
topic = "sites"
scale = 0.001
values = [
    {value = "em.load", stream = "{id}-load", kind = "load"},
    {value = "pv", stream = "{id}-pv", kind = "pv", scale = -1},
]
"""


def mapped(config, message):
    body = (
        message if isinstance(message, bytes) else json.dumps({"id": "a", "time": NOW.isoformat()} | message).encode()
    )
    found = feed_ticks("sites", config.feeds["sites"], body, NOW)
    return [(kind, item.stream, item.value) if isinstance(item, Tick) else item.reason for kind, item in found]


def test_one_message_gives_streams_of_several_kinds_and_one_reject_for_one_fault(load):
    config = load(SITES)
    assert mapped(config, {"em": {"load": 1500}, "pv": -2}) == [("load", "a-load", 1.5), ("pv", "a-pv", 2)]
    assert mapped(config, {"pv": -2}) == ["[feeds.sites]: it has no field 'em.load'", ("pv", "a-pv", 2)]
    assert len(mapped(config, b"{")) == 1


def test_a_feed_can_pass_over_what_lacks_its_field_but_not_what_is_wrong(load):
    config = load(SITES + "skip_missing = true")
    assert mapped(config, {"pv": -2}) == [("pv", "a-pv", 2)]
    assert mapped(config, b'{"method": "NotifyEvent", "params": {"events": []}}') == mapped(config, b"true") == []
    assert "not a number" in mapped(config, {"pv": "high"})[0]


@pytest.mark.parametrize(
    ("url", "asked"),
    [
        ("https://api.open-meteo.com/v1/forecast", "https://customer-api.open-meteo.com/v1/forecast"),
        ("https://customer-api.open-meteo.com/v1/dwd-icon",) * 2,
        ("https://api.open-meteo.com.example/v1/forecast",) * 2,
    ],
)
def test_a_weather_key_goes_to_the_customers_host(load, tmp_path, url, asked):
    (tmp_path / "key").write_text("k")
    table = f'[weather.a]\nlatitude = 1\nlongitude = 1\nurl = "{url}"\n'
    assert (load(table).weather["a"].address, load(table + 'api_key_file = "key"').weather["a"].address) == (url, asked)


def test_the_stored_fleet_opens():
    config = load_config(ROOT / "tests/fixtures/format-5/fleet/gridcast.toml", secrets=False)
    assert config.fleet.declared("acme-2-net").sum == {"acme-2-load": 1, "acme-2-pv": -1}
    assert config.streams["acme-1-pv"].capacity == 40 and config.tokens["acme"].read == ("acme-*",)
    assert [part.kind for part in config.feeds["sites"].parts()] == ["load", "pv"]
