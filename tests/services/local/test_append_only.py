"""The embedded Redis after a power cut, or a full disk."""

import logging
import random
import shutil
import time
from contextlib import suppress

import pytest
from redis import Redis, ResponseError

from gridcast_schemas.config_file import build_config
from gridcast_schemas.errors import GridcastError
from gridcast_services.engine.embedded import embedded_servers
from gridcast_services.local import append_only
from gridcast_services.local.process import free_port
from gridcast_services.local.rewriting import gaps_rewritten
from tests.rig import servers
from tests.rig.disks import fill, small_disk
from tests.rig.replication import ask

pytestmark = pytest.mark.server

LAST = b"v" * 5000
GARBAGE = random.Random(0).randbytes(3000)


@pytest.fixture
def stopped(tmp_path, monkeypatch):
    """A server whose file has a command, a transaction and a long last command; and that file."""
    monkeypatch.setattr(logging.getLogger("gridcast"), "propagate", True)
    with servers.redis_server(tmp_path / "redis") as server:
        ask(server, "SET", "first", "kept")
        ask(server, "EVAL", "redis.call('SET', 'one', 'of two') redis.call('SET', 'other', 'of two')", 0)
        ask(server, "SET", "last", LAST)
        server.stop()
        yield server, next(server.folder.glob("appendonlydir/*.incr.aof"))


def zeroed(content, start):
    return content[:start].ljust(len(content), b"\0")


@pytest.mark.parametrize(
    ("tear", "keys"),
    [
        pytest.param(lambda old: old[:-100], 3, id="cut short"),
        pytest.param(lambda old: old[: old.index(b"*1\r\n$4\r\nEXEC")], 1, id="cut before EXEC"),
        pytest.param(lambda old: zeroed(old, len(old) - 100), 3, id="zeros in the last value"),
        pytest.param(lambda old: zeroed(old, old.index(b"other")), 1, id="zeros from within a transaction"),
        pytest.param(lambda old: zeroed(old, 0), 0, id="zeros alone"),
        pytest.param(lambda old: old + bytes(4096), 4, id="zeros after the end"),
        pytest.param(lambda old: old[:-100] + GARBAGE + b"\r\n", 3, id="garbage"),
    ],
)
def test_a_torn_tail_is_cut_off_copied_and_logged(stopped, caplog, tear, keys):
    server, file = stopped
    file.write_bytes(torn := tear(file.read_bytes().replace(b"exec", b"EXEC")))
    server.start()
    assert ask(server, "MGET", "first", "one", "other", "last") == [
        *[b"kept", b"of two", b"of two", LAST][:keys],
        *[None] * (4 - keys),
    ]
    [copy], [line] = (server.folder / "torn").iterdir(), caplog.messages
    assert copy.read_bytes() == torn and str(copy) in line and "repaired" in line
    ask(server, "SET", "later", "too")
    server.stop()
    assert ask(server.start(), "DBSIZE") == keys + 1 and caplog.messages == [line]


@pytest.mark.parametrize(
    "damage",
    [
        lambda old: old.replace(b"$5\r\nfirst", bytes(9)),
        lambda old: old.replace(b"$4\r\nkept", b"$99999\r\nkept"),
        lambda old: old.replace(b"$5\r\nfirst", bytes(9))[:-100],
    ],
    ids=["zeros", "a length that reaches past the end", "and a torn tail"],
)
def test_damage_before_the_tail_is_refused_and_left_alone(stopped, damage):
    server, file = stopped
    file.write_bytes(damaged := damage(file.read_bytes()))
    with pytest.raises(GridcastError, match=r"is damaged at byte \d+ of \d+, and sound data follows"):
        server.start()
    assert file.read_bytes() == damaged


def test_a_damaged_base_file_is_refused_and_left_alone(stopped):
    server, file = stopped
    [base] = file.parent.glob("*.base.*")
    base.write_bytes(half := base.read_bytes()[:40])
    with pytest.raises(GridcastError, match="the embedded Redis did not start"):
        server.start()
    assert base.read_bytes() == half and not (server.folder / "torn").exists()


def test_few_copies_are_kept_and_no_half_written_rewrite(stopped):
    server, file = stopped
    whole = file.read_bytes()
    for cut in range(1, append_only.COPIES_KEPT + 3):
        file.write_bytes(whole[:-cut])
        assert append_only.repair_tail(server.folder)
    assert sorted(len(whole) - each.stat().st_size for each in (server.folder / "torn").iterdir()) == [3, 4, 5]
    shutil.copy(file, server.folder / "temp-rewriteaof-1.aof")
    assert not list(server.start().folder.glob("temp-*"))


def await_persistence(client, **fields):
    servers.wait_for(lambda: fields.items() <= client.info("persistence").items(), fields, 30)


def write_on_a_full_disk(client, disk, key):
    client.set("before", "kept")
    filler = fill(disk)
    with suppress(ResponseError):
        client.set(key, LAST)
    await_persistence(client, aof_last_write_status="err")
    filler.unlink()
    await_persistence(client, aof_last_write_status="ok")


def test_the_gap_that_a_full_disk_leaves_is_closed_at_the_next_start(tmp_path):
    with small_disk(tmp_path / "disk", 8) as disk, servers.redis_server(disk / "redis") as server:
        with Redis("127.0.0.1", server.port) as client:
            client.bgrewriteaof()  # a file that Redis has begun since its start is not in append mode
            await_persistence(client, aof_rewrite_in_progress=0)
            write_on_a_full_disk(client, disk, "during")
            client.set("after", "kept")
        server.stop()
        assert ask(server.start(), "MGET", "before", "during", "after") == [b"kept", LAST, b"kept"]


def test_a_running_engine_has_a_gap_rewritten_so_that_a_second_full_disk_loses_nothing(tmp_path):
    port = free_port()
    with small_disk(tmp_path / "disk", 8) as disk, Redis("127.0.0.1", port) as client:
        config = build_config({"engine": {"data_dir": str(disk)}, "redis": {"port": port}}, tmp_path)
        with embedded_servers(config, share=False):
            client.bgrewriteaof()
            await_persistence(client, aof_rewrite_in_progress=0)
            write_on_a_full_disk(client, disk, "first")
            await_persistence(client, aof_rewrites=2, aof_rewrite_in_progress=0)
            write_on_a_full_disk(client, disk, "second")
        with embedded_servers(config, share=False), Redis("127.0.0.1", port) as again:
            assert again.mget("first", "second") == [LAST, LAST]


def test_a_sound_file_is_not_rewritten(stopped):
    server, _ = stopped
    with Redis("127.0.0.1", server.start().port) as client, gaps_rewritten(server.folder, server.port):
        client.bgrewriteaof()
        until = time.monotonic() + 2.5
        while time.monotonic() < until:
            client.set("last", "v")
        assert client.info("persistence")["aof_rewrites"] == 1


def test_a_gap_is_closed_in_an_earlier_file_too_and_before_a_torn_tail(stopped, caplog):
    server, file = stopped
    whole, manifest = file.read_bytes(), file.with_name("appendonly.aof.manifest")
    file.write_bytes(whole.replace(b"*3\r\n$3\r\nSET\r\n$4\r\nlast", bytes(700) + b"*3\r\n$3\r\nSET\r\n$4\r\nlast"))
    file.with_name("appendonly.aof.2.incr.aof").write_bytes(bytes(9) + b"*2\r\n$3\r\nDEL\r\n$3\r\none\r\n*3\r\n$3")
    manifest.write_text(manifest.read_text() + "file appendonly.aof.2.incr.aof seq 2 type i\n")
    assert ask(server.start(), "MGET", "first", "one", "last") == [b"kept", None, LAST]
    assert file.read_bytes() == whole and sum("full disk" in line for line in caplog.messages) == 2


def test_a_first_start_on_a_disk_with_room_tells_of_no_gap(tmp_path, caplog):
    port = free_port()
    config = build_config({"engine": {"data_dir": str(tmp_path)}, "redis": {"port": port}}, tmp_path)
    with embedded_servers(config, share=False), Redis("127.0.0.1", port) as client:
        client.set("first", "kept")
        time.sleep(2.5)
        assert client.info("persistence")["aof_rewrites"] == 0
    assert "full disk" not in caplog.text
