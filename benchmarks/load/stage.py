"""One system's topics and keys on the real servers, the ticks that it is given, and how long it takes over them.

Ticks are written inside a Kafka transaction. Its commit shows them all at once, so that no producer competes with the
system for the two cores while it is timed.
"""

from __future__ import annotations

import secrets
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import msgspec
import numpy as np
import psutil
import redis
from confluent_kafka import Consumer, Producer, TopicPartition

from benchmarks.load.fleet import PARTITIONS, Fleet, Member
from gridcast_connectors.bus import Partition
from gridcast_connectors.opening import open_bus
from gridcast_schemas.config_file import build_config
from gridcast_schemas.durations import DAY, MINUTE
from gridcast_schemas.messages import Forecast, Tick, instant
from tests.rig.servers import kafka_server, redis_server

ROUND = 10
"""Minutes after which all streams close a granule together."""
_PATIENCE, _QUIET_PERCENT, _PAUSE_SECONDS = 900, 20, 0.13


class Servers(NamedTuple):
    kafka: str
    redis: str
    folder: Path


@contextmanager
def real_servers() -> Iterator[Servers]:
    with (
        TemporaryDirectory() as name,
        redis_server(Path(name, "redis")) as store,
        kafka_server(Path(name, "kafka")) as broker,
    ):
        yield Servers(broker.address, store.address, Path(name))


def await_quiet() -> None:
    """Waits, for 20 seconds at most, until the cores are nearly idle."""
    deadline = time.monotonic() + 20
    while psutil.cpu_percent(0.3) > _QUIET_PERCENT and time.monotonic() < deadline:
        pass


class Stage:
    def __init__(
        self, servers: Servers, fleet: Fleet, streams: int, minutes: int = DAY // MINUTE, **tables: dict[str, Any]
    ) -> None:
        self.servers, self.fleet, self.members = servers, fleet, fleet.members(streams)
        self.prefix = f"b{secrets.token_hex(4)}"
        self.document: dict[str, Any] = {
            "engine": {"prefix": self.prefix, "data_dir": str(servers.folder / self.prefix)},
            "kafka": {"brokers": servers.kafka, "partitions": PARTITIONS},
            "redis": {"url": f"redis://{servers.redis}"},
            "streams": {member.name: fleet.table(member) for member in self.members},
        }
        for name, table in tables.items():
            self.document[name] = self.document.get(name, {}) | table
        self.config = build_config(self.document, servers.folder)
        self.partitions = sorted(
            {Partition(self.config.names.ticks(each.kind), each.partition) for each in self.members}
        )
        with closing(open_bus(self.config)) as bus:
            bus.prepare()
        self.redis = redis.Redis.from_url(f"redis://{servers.redis}", protocol=2)
        self.minute = 0
        self.ends: dict[tuple[str, int], int] = {}
        self._seconds = fleet.start + MINUTE * np.arange(1, minutes + 1)
        self._values = np.array([fleet.values(member, self._seconds) for member in self.members])
        self._producer = Producer(self.client(**{"transactional.id": self.prefix, "queue.buffering.max.messages": 0}))
        self._producer.init_transactions()

    def client(self, **more: Any) -> dict[str, Any]:
        return {"bootstrap.servers": self.servers.kafka, "log_level": 0, **more}

    def prepare(self, minutes: int, members: list[Member] | None = None) -> None:
        """Writes the next ticks, which stay hidden until `release`. For only some `members`, the minute stays."""
        self._producer.begin_transaction()
        topics = {sort: self.config.names.ticks(each.kind) for sort, each in self.fleet.samples.items()}
        some = self.members if members is None else members
        for minute in range(self.minute, self.minute + minutes):
            stamp, last = instant(self._seconds[minute]), minute == self.minute + minutes - 1
            told = {"on_delivery": self._delivered} if last else {}
            values = self._values[:, minute].tolist()
            for member in some:
                tick = msgspec.json.encode(Tick(member.name, stamp, values[member.seed - 1]))
                self._producer.produce(topics[member.sort], tick, member.name, member.partition, **told)
        self._producer.flush()
        self.minute += minutes * (members is None)

    def _delivered(self, error: Any, message: Any) -> None:
        assert error is None, error
        self.ends[message.topic(), message.partition()] = message.offset() + 1

    def release(self) -> float:
        released = time.perf_counter()
        self._producer.commit_transaction()
        return released

    def drain(self, minutes: int, done: Callable[[], bool] | None = None) -> float:
        """Ticks per second, from the release of a backlog until its last forecast is readable."""
        self.prepare(minutes)
        return self._timed(minutes, done)

    def turn(self, minutes: int, done: Callable[[], bool] | None = None) -> float:
        """Like `drain`, once what other systems had left to do is done."""
        self.prepare(minutes)
        await_quiet()
        return self._timed(minutes, done)

    def _timed(self, minutes: int, done: Callable[[], bool] | None) -> float:
        released = self.release()
        while not (done or self.all_in_redis)():
            assert time.perf_counter() < released + _PATIENCE, "the backlog does not drain"
            time.sleep(0.025)
        return minutes * len(self.members) / (time.perf_counter() - released)

    @contextmanager
    def committed(self) -> Iterator[Callable[[], bool]]:
        """Yields a function that says whether the consumer group named by the prefix has committed all ticks so far."""
        options = self.client(**{"group.id": self.prefix, "isolation.level": "read_uncommitted"})
        with closing(Consumer(options)) as offsets:

            def done() -> bool:
                committed = offsets.committed([TopicPartition(*key) for key in self.ends])
                return all(each.offset >= self.ends[each.topic, each.partition] for each in committed)

            yield done

    def _newest(self, sort: str) -> int:
        granule = self.fleet.settings[sort].granule
        return (self.fleet.start + self.minute * MINUTE) // granule * granule

    def all_in_redis(self) -> bool:
        # A partition's last stream is cheap to ask for, and all streams only have to be checked once.
        key = self.config.names.private_key("issued")
        last = self.members[-PARTITIONS * len(self.fleet.sorts) :]
        return all(
            self.redis.hmget(key, [each.name for each in some]) == [b"%d" % self._newest(each.sort) for each in some]
            for some in (last, self.members)
        )

    def latencies(self, at: float | None = None) -> list[float]:
        """Of each forecast that the next minute closes, from the release (`at` this time) until Redis announces it."""
        self.prepare(1)
        now = self.fleet.start + self.minute * MINUTE
        due = sum(self._newest(member.sort) == now for member in self.members)
        with self.redis.pubsub() as listener:
            listener.psubscribe(self.config.names.forecast_key("*"))
            listener.parse_response()
            time.sleep(0.5 if at is None else max(at - time.time(), 0))
            released, found = self.release(), []
            for _ in range(due):
                assert listener.parse_response(block=False, timeout=_PATIENCE), "a forecast is missing"
                found.append(time.perf_counter() - released)
        return found

    def lone_latencies(self, count: int) -> list[float]:
        """Of so many ticks that each close a granule, and come one by one while nothing else does."""
        self.drain(ROUND - 1)
        await_quiet()
        next_minute = self.fleet.start + (self.minute + 1) * MINUTE
        closing_then = [each for each in self.members if not next_minute % self.fleet.settings[each.sort].granule]
        found, lone = [], [each for each in closing_then if each.sort == each.kind][:count]
        with self.redis.pubsub() as listener:
            listener.psubscribe(self.config.names.forecast_key("*"))
            listener.parse_response()
            for member in lone:
                self.prepare(1, [member])
                time.sleep(_PAUSE_SECONDS)
                released = self.release()
                assert listener.parse_response(block=False, timeout=_PATIENCE), "a forecast is missing"
                found.append(time.perf_counter() - released)
        self.prepare(1, [each for each in self.members if each not in lone])
        self.minute += 1
        self._timed(1, None)
        return found

    def bursts(self, count: int) -> list[float]:
        """Latencies of so many minutes in which all streams close a granule."""
        found = []
        for _ in range(count):
            self.drain(ROUND - 1)
            found += self.latencies()
        return found

    def outputs(self) -> Counter[str]:
        """What a `read_committed` consumer finds: messages by topic, their bytes, and forecasts by status."""
        names, found = self.config.names, Counter[str]()
        topics = [topic(kind) for kind in self.fleet.kinds for topic in (names.forecasts, names.scenarios)]
        with closing(Consumer(self.client(**{"group.id": "count", "enable.partition.eof": True}))) as consumer:
            consumer.assign([TopicPartition(topic, number, 0) for topic in topics for number in range(PARTITIONS)])
            while found["ends"] < len(topics) * PARTITIONS:
                for message in consumer.consume(1000, 0.1):
                    what = "ends" if message.error() else message.topic().split(".")[1]
                    found.update({what: 1, "bytes": 0 if message.error() else len(message)})
                    if what == "forecasts":
                        found[_STATUS.decode(message.value()).status] += 1
        return found

    def granules(self) -> int:
        return sum(self.minute * MINUTE // self.fleet.settings[member.sort].granule for member in self.members)

    def close(self) -> None:
        for key in self.redis.scan_iter(f"{self.prefix}:*", count=10_000):
            self.redis.delete(key)
        self.redis.close()


_STATUS = msgspec.json.Decoder(msgspec.defstruct(Forecast.__name__, [("status", str)]))
