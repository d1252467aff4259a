"""What the reader assumes of a `history` file is said, as it is for a file on the command line."""

import pytest

from gridcast import Stream
from gridcast_schemas.config_file import build_config
from gridcast_services.engine.stream_checks import stream_findings

LOCAL_STAMPS = "time,value\n2026-06-01 10:00,1\n2026-06-01 10:15,2\n2026-06-01 10:30,3\n"


def test_a_stream_warns_that_stamps_are_taken_as_utc(tmp_path):
    (tmp_path / "h.csv").write_text(LOCAL_STAMPS)
    with pytest.warns(UserWarning, match="h.csv: its stamps have no zone") as caught:
        Stream("a", kind="load", history=tmp_path / "h.csv")
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("more", "settings", "expected"),
    [
        ("", {}, "taken as UTC"),
        ("2026-06-01 10:30,4\n", {"timezone": "Europe/Berlin"}, "repeat"),
        ("", {"timezone": "Europe/Berlin"}, None),
    ],
)
def test_check_gives_each_note_once(tmp_path, more, settings, expected):
    (tmp_path / "h.csv").write_text(LOCAL_STAMPS + more)
    table = {"kind": "load", "history": "h.csv", **settings}
    *warnings, _ = stream_findings(build_config({"streams": {"a": table, "b": table}}, tmp_path))
    assert [expected in each for each in warnings] == ([True] if expected else [])
