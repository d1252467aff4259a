"""Each user of Redis finds the new primary, and none trusts a replica that was behind."""

import asyncio
import math
import threading
from contextlib import closing
from pathlib import Path

import msgspec
import pytest
from redis import ResponseError

from gridcast import Stream
from gridcast_connectors import Subscriber
from gridcast_connectors.bus import Fenced
from gridcast_connectors.clients import subscriber
from gridcast_connectors.opening import open_bus
from gridcast_connectors.redis import primary
from gridcast_connectors.redis.access import LostWrites, RedisAccess
from gridcast_connectors.redis.advice import redis_advice
from gridcast_connectors.stores import announcements
from gridcast_connectors.stores.latest import Latest, LatestStore
from gridcast_connectors.stores.lease import Lease
from gridcast_schemas.config_file import build_config
from gridcast_schemas.errors import GridcastError, Unreachable
from gridcast_services.local.process import free_port
from gridcast_services.producers.pacing import send_ticks
from tests.rig import series
from tests.rig.replication import NAME, Replicated, ask
from tests.rig.servers import wait_for

KEY = "gridcast:forecast:hub"


@pytest.fixture
def pair(tmp_path):
    with Replicated(tmp_path) as made:
        yield made


@pytest.fixture
def watchful(monkeypatch):
    monkeypatch.setattr(primary, "_CHECK_SECONDS", 0.05)
    monkeypatch.setattr(subscriber, "_RECHECK_SECONDS", 0.1)
    monkeypatch.setattr(announcements, "_CHECK_SECONDS", 0.1)


def config_of(**table):
    return build_config({"redis": table}, Path())


def demote(pair):
    """The old primary keeps its clients, and hears no more of the new one."""
    pair.await_replica()
    pair.promote()
    ask(pair.primary, "REPLICAOF", "127.0.0.1", free_port())


def two_forecasts():
    stream = Stream("hub", kind="price", granule="15min")
    return [each for tick in series.as_series(series.prices(1))[:6].items() for each in stream.push(*tick)][-2:]


@pytest.mark.server
def test_writers_leave_a_demoted_primary_at_its_first_refusal(pair, monkeypatch):
    monkeypatch.setattr(primary, "_CHECK_SECONDS", math.inf)
    config = config_of(url=f"redis://{pair.front.address}")
    with closing(RedisAccess.of(config)) as access, closing(open_bus(config)) as bus:
        lease = Lease(access)
        lease.acquire()
        demote(pair)
        with pytest.raises(Unreachable, match="is a replica, and takes no writes"):
            lease.renew()
        assert lease.renew()
        send_ticks(bus, "gridcast.ticks.price", "hub", series.prices(1), math.inf, threading.Event())
        assert ask(pair.replica, "XLEN", "gridcast.ticks.price") == 96


@pytest.mark.server
@pytest.mark.timeout(60)
def test_readers_leave_a_demoted_primary_that_still_answers(pair, watchful):
    old, new = two_forecasts()
    url = f"redis://{pair.front.address}"
    ask(pair.primary, "SET", KEY, msgspec.json.encode(old))

    async def listen():
        async for item in announcements.Announcements(config_of(url=url)).of("hub"):
            if item:
                demote(pair)

    with Subscriber(url) as follower, Subscriber(url) as poller, Subscriber(f"redis://{pair.replica.address}") as local:
        following = follower.follow("hub")
        assert next(following) == poller.forecast("hub") == old
        wait_for(lambda: local.forecast("hub") == old, "a reader of the replica")
        asyncio.run(listen())  # it ends, so that a browser connects again
        ask(pair.replica, "SET", KEY, msgspec.json.encode(new))
        assert next(following) == new
        wait_for(lambda: poller.forecast("hub") == new, "the forecast on the new primary")


@pytest.mark.server
def test_the_newest_word_of_any_sentinel_counts_though_the_old_primary_lives(pair, watchful, tmp_path):
    (tmp_path / "password").write_text("horse")
    # The Sentinels cannot meet, and all that can be changed is the replica, by the one that logs in.
    for server, rights in ((pair.primary, ["-slaveof", "-replicaof"]), (pair.replica, [])):
        ask(server, "ACL", "SETUSER", "ada", "on", ">horse", "~*", "&*", "+@all", "-publish", *rights)
        ask(server, "ACL", "SETUSER", "default", "-publish", "-slaveof", "-replicaof")
    login = [f"sentinel auth-user {NAME} ada", f"sentinel auth-pass {NAME} horse"]
    login += ["requirepass other", "user ada on >horse +@all"]
    stale, informed, absent = pair.sentinel("stale", 2), pair.sentinel("informed", 2, settings=login), free_port()
    table = {"url": f"redis://{NAME}/3", "username": "ada", "password_file": str(tmp_path / "password")}
    config = config_of(**table, sentinels=f"127.0.0.1:{absent}, {stale.address}, {informed.address}")
    with closing(RedisAccess.of(config)) as access:

        def place():
            with access.client() as client:
                return client.info("server")["tcp_port"], client.client_info()["db"]

        assert place() == (pair.primary.port, 3)
        assert [f"127.0.0.1:{absent}" in each for each in redis_advice(access)] == [True]
        wait_for(lambda: begins_failover(informed), "the Sentinel to know the replica")
        wait_for(lambda: place() == (pair.replica.port, 3), "the new primary")
        assert ask(stale, "SENTINEL", "GET-MASTER-ADDR-BY-NAME", NAME)[1] == b"%d" % pair.primary.port
        assert ask(pair.primary, "ROLE")[0] == b"master"
    with pytest.raises(Unreachable, match=r"no Sentinel names its primary .*No such master"):
        Subscriber("redis://misspelt", sentinels=stale.address)
    with pytest.raises(Unreachable, match="wants another username or password"):
        Subscriber(f"redis://{NAME}", sentinels=informed.address)


def begins_failover(sentinel):
    try:
        return ask(sentinel, "SENTINEL", "FAILOVER", NAME, password="other")
    except ResponseError as error:
        return "NOGOODSLAVE" not in str(error)


@pytest.mark.server
def test_a_replica_that_was_behind_has_an_old_lease_old_tokens_and_old_data(pair):
    with closing(RedisAccess.of(config_of(url=f"redis://{pair.front.address}"))) as access:
        earlier, lease, latest = Lease(access), Lease(access), LatestStore(access)
        earlier.acquire()
        slots = [earlier.slot(shard) for shard in range(4)]
        for slot in slots:
            access.check_slot(slot)
        earlier.renew()
        pair.cut_off_replica()
        for slot in slots[:3]:
            latest.write(slot, [Latest("hub", slot.shard, 1e10, b"{}", None)])
        earlier.release()
        lease.acquire()
        ask(pair.primary, "SET", access.token_key(3), 2 * slots[3].token)  # as if its clock were ahead
        newer = lease.slot(3)
        pair.lose_primary()
        pair.promote()

        assert ask(pair.replica, "EXISTS", "gridcast:engine:lease")
        assert lease.renew() and not earlier.renew()
        with pytest.raises(LostWrites), access.fenced(slots[0]) as pipeline:
            pipeline.set("changes", "of a snapshot that this server never had")
        assert not ask(pair.replica, "EXISTS", "changes")
        with pytest.raises(LostWrites):
            latest.write(slots[1], [Latest("hub", 9, 1e10, b"{}", None)])
        for slot in (slots[2], newer):
            with pytest.raises(LostWrites):
                access.check_writes(slot)
        lease.slot(3)
        with pytest.raises(Fenced):
            access.check_slot(newer)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"sentinels": "127.0.0.1:26379"}, "like redis://mymaster/0"),
        ({"sentinels": "127.0.0.1:26379", "url": "redis://127.0.0.1:6379"}, "no port"),
        ({"sentinels": "127.0.0.1", "url": "redis://name"}, "HOST:PORT"),
        ({"sentinels": "127.0.0.1:99999", "url": "redis://name"}, "HOST:PORT"),
        ({"sentinels": "", "url": "redis://name"}, "HOST:PORT"),
    ],
)
def test_bad_sentinel_settings_are_refused(table, words):
    for make in (config_of, Subscriber):
        with pytest.raises(GridcastError, match=words):
            make(**table)
