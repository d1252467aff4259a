import re

import pytest

from gridcast_schemas import config as types
from gridcast_schemas.config_file import load_config
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.settings import StreamSettings
from tests.rig.engine import ROOT

TEXT = r"""
[defaults.price]
horizon = "30min"

[streams."Süd 1"]
kind = "price"
unit = "€/MWh"
history = 'data\old.csv'
"""


@pytest.fixture
def load(tmp_path):
    def loader(content):
        (tmp_path / "c.toml").write_bytes(content.encode() if isinstance(content, str) else content)
        return load_config(tmp_path / "c.toml")

    return loader


def test_a_stream_inherits_from_its_kind_and_paths_start_at_the_file(load, tmp_path):
    config = load(TEXT)
    assert config.settings_of("Süd 1", "price").leads == config.settings_of("unlisted", "price").leads == 6
    assert config.streams["Süd 1"].history == str(tmp_path / "data" / "old.csv")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(load, encoding):
    assert load(TEXT.replace("\n", "\r\n").encode(encoding)) == load(TEXT)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("[engine]\nshard = 2", "did you mean 'shards'"),
        ("[kafak]", "did you mean 'kafka'"),
        ('[streams.a]\nkind = "price"\ngranul = "5min"', r"\[streams.a\].*did you mean 'granule'"),
        ('[streams.a]\nkind = "price"\ngranule = 5', "granule: 5 is not a duration"),
        ('[streams.a]\nkind = "price"\ngranule = "7min"', "does not divide a day"),
        ('[streams.a]\nkind = "load"\nsampling = "register"', "'register'; choose from: counter, energy, hold, mean"),
        ('[streams.a]\nkind = "load"\nskip_checks = ["gap", "stuk"]', "'stuk'; did you mean 'stuck'"),
        ('[tariffs.a]\nperiods = [{rate = 1, days = ["saturday"]}]', "days.*'saturday'; .*sat"),
        ('[streams.a.b]\nkind = "price"', "put an id with a dot in quotes"),
        ('[streams.a]\nkind = "pv"\nlatitude = 100.5\nlongitude = 13.7', "latitude.*<= 90"),
        ('[streams.a]\nkind = "pv"\nhistory = "C:\\Users\\x.csv"', "Windows path in single quotes"),
        ('[http]\nhost = "0.0.0.0"', "open to other machines"),
        ('[redis]\nurl = "redis://:hunter2@127.0.0.1"', "keep credentials out of the url"),
        ('[kafka]\nbrokers = "127.0.0.1:1"\npassword = "hunter2"', "password_env or password_file"),
        ('[redis]\nurl = "redis://127.0.0.1"\npassword_env = "hunter2"', "is not set"),
        ("a = " + "[" * 100_000, "not valid TOML"),
    ],
)
def test_a_mistake_is_named_and_a_secret_is_not(load, content, message):
    with pytest.raises(GridcastError, match=message) as raised:
        load(content)
    assert "hunter2" not in str(raised.value)


def test_secrets_are_read_and_never_shown(load, tmp_path, monkeypatch):
    monkeypatch.setenv("TOKEN", "hunter2")
    (tmp_path / "password").write_text("hunter3\n")
    config = load(
        '[http]\nhost = "0.0.0.0"\ntoken_env = "TOKEN"\n[redis]\nurl = "redis://127.0.0.1"\npassword_file = "password"'
    )
    assert (config.secrets.http, config.secrets.redis) == ("hunter2", "hunter3")
    assert "hunter" not in repr(config)


def test_the_manual_names_every_setting_and_its_examples_load(load, monkeypatch):
    manual = (ROOT / "docs" / "configuration.md").read_text()
    shapes = types.EngineSettings, types.KafkaSettings, types.RedisSettings, types.RaySettings, types.HttpSettings
    names = {
        name
        for shape in (*shapes, types.MqttSettings, types.FeedSettings, StreamSettings)
        for name in shape.__struct_fields__
    }
    assert not {name for name in names if f"`{name}`" not in manual}
    monkeypatch.setenv("KAFKA_PASSWORD", "x")
    monkeypatch.setenv("REDIS_PASSWORD", "x")
    examples = re.findall(r"```toml\n(.*?)```", manual + (ROOT / "README.md").read_text(), re.DOTALL)
    assert len([load(example) for example in examples]) >= 2
