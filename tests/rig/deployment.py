"""One prefix on real servers: its configuration, the ticks sent to it, and what a consumer has read from it."""

import json
import math
import secrets
import threading
from collections import defaultdict
from contextlib import closing, suppress
from functools import cached_property

import msgspec
import numpy as np
import pytest
import redis
from kafka import KafkaAdminClient, KafkaConsumer, TopicPartition

from gridcast.pipeline.compose import Composer
from gridcast.pipeline.rolling.core import RollingCore
from gridcast.pipeline.tick import StreamTick
from gridcast_connectors.bus import Outgoing
from gridcast_connectors.opening import open_bus
from gridcast_schemas.commands import Command
from gridcast_schemas.config_file import build_config
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.messages import instant
from gridcast_services.producers.pacing import send_stream_ticks, send_ticks
from tests.rig import series
from tests.rig.servers import wait_for

STREAMS = {
    "hub": {"kind": "price", "granule": "30min", "refit_every": "1d", "above": [100]},
    "roof": {"kind": "irradiance", "granule": "30min", "refit_every": "1d", **series.SITE},
}


def usual_ticks(days=6):
    return {"hub": series.prices(days), "roof": series.irradiance(days, step=15 * series.MINUTE)}


def mainly_on(bus):
    """For a long test: only `make test-all` repeats it on the other bus."""
    [other] = {"redis", "kafka"} - {bus}
    return pytest.mark.parametrize("bus_name", [bus, pytest.param(other, marks=pytest.mark.exhaustive)])


_UNDISTURBED = {}
"""Many tests send the same ticks, and break the engine in different ways."""


def _obey(core, action, details):
    if action == "refit":
        core.refit_now()
    elif action == "forget":
        core.forget(*details)
    elif action == "amend":
        core.amend((*tick, 0) for tick in details)
    elif action == "plan":
        core.plan(*details)
    elif action == "withdraw":
        core.withdraw(details)


def _fields(action, details):
    if action == "plan":
        return {"span": tuple(map(instant, details[:2])), "plan": details[2]}
    if action in ("amend", "withdraw"):
        return {"ticks" if action == "amend" else "span_id": details}
    return {"span": details and tuple(map(instant, details))}


def _messages(name, settings, ticks, commands):
    issues, composer, core, start, exists = [], Composer(settings), RollingCore(settings), 0, False
    for stop, action, details in [*commands, (None, None, None)]:
        issues += series.push_all(core, [column[start:stop] for column in ticks])
        exists, start = (exists or start != stop) and action != "remove", stop
        if action in ("reset", "remove"):
            plans, core = core.spans.save().plans(), RollingCore(settings)
            if exists:
                core.spans.load(plans)
        elif action == "revise":
            issues += [issue for tick in details for issue in core.push_tick(StreamTick(*tick, revised=True))]
            exists = True
        elif action and exists:
            with suppress(GridcastError):  # the engine answers with a refusal
                _obey(core, action, details)
    composers = {"forecasts": composer.forecast, "scenarios": composer.scenarios}
    return {
        (topic, name): [msgspec.json.encode(own(name, each)) for each in issues] for topic, own in composers.items()
    }


class Deployment:
    def __init__(self, folder, redis_address, kafka_address=None, prefix=None):
        self.folder, self.kafka_address = folder, kafka_address
        self.document = {
            "engine": {"prefix": prefix or f"t{secrets.token_hex(4)}"},
            "redis": {"url": f"redis://{redis_address}"},
            "ray": {"cpus": 2},
            "streams": json.loads(json.dumps(STREAMS)),
        } | ({"kafka": {"brokers": kafka_address, "partitions": 1}} if kafka_address else {})
        self.names = self.config.names
        self.redis = redis.Redis.from_url(f"redis://{redis_address}", protocol=2)
        self.sent = defaultdict(lambda: ([], []))
        self.commands = defaultdict(list)
        """By stream: how many of its ticks were sent before each command, and that command."""
        self.received = defaultdict(list)
        """Messages by the topic's second word and their key."""
        self._read_up_to = dict.fromkeys(self.names.output_topics, "0")

    @property
    def config(self):
        return build_config(self.document, self.folder)

    @cached_property
    def bus(self):
        bus = open_bus(self.config)
        bus.prepare()
        return bus

    def without_learning(self):
        """For a test that is not about models: the streams still refit, but in no time."""
        for table in self.document["streams"].values():
            table["model"] = "persistence"

    def on_one_core(self):
        """For a test that is not about spreading work, since each process of Ray takes seconds to start."""
        self.document["engine"]["shards"] = self.document["ray"]["cpus"] = 1

    def admin(self):
        return closing(KafkaAdminClient(bootstrap_servers=self.kafka_address))

    def send(self, feeds, start=0, stop=None):
        for name, whole in feeds.items():
            ticks = series.part(whole, start, stop)
            send_ticks(self.bus, self.names.ticks(self.kind_of(name)), name, ticks, math.inf, threading.Event())
            for log, column in zip(self.sent[name], ticks, strict=True):
                log.extend(column.tolist())

    def send_in_order(self, name, ticks, kind=None):
        """Sends `StreamTick`s, which `undisturbed` knows nothing of."""
        topic = self.names.ticks(kind or self.kind_of(name))
        send_stream_ticks(self.bus, topic, name, np.zeros(len(ticks)), ticks, math.inf, threading.Event())

    def send_raw(self, *messages, kind="price", partition=None):
        encoded = [each if each is None or isinstance(each, bytes) else json.dumps(each).encode() for each in messages]
        self.bus.publish([Outgoing(self.names.ticks(kind), "raw", each, partition) for each in encoded])

    def send_as_one_record(self, name, ticks):
        pairs = zip(ticks.seconds.tolist(), ticks.values.tolist(), strict=True)
        self.send_raw([{"stream": name, "time": instant(at).isoformat(), "value": value} for at, value in pairs])
        self.sent[name] = tuple(column.tolist() for column in ticks)

    def revise(self, name, ticks):
        """Sends these (time, value) pairs as revised ticks, in one record."""
        rows = [{"stream": name, "time": instant(at).isoformat(), "value": own, "revised": True} for at, own in ticks]
        self.bus.publish([Outgoing(self.names.ticks(self.kind_of(name)), name, json.dumps(rows).encode())])
        self.expect("revise", name, ticks)

    def command(self, action, name, details=None):
        """For a stream on partition 0. `details` are as `_obey` takes them. Gives a function that awaits the answer."""
        command = Command(action, secrets.token_hex(4), name, instant(0), **_fields(action, details))
        self.bus.publish([Outgoing(self.names.ticks(self.kind_of(name)), name, msgspec.json.encode(command))])
        self.expect(action, name, details)
        key = self.names.private_key("answer", command.id)
        return lambda: json.loads(wait_for(lambda: self.redis.get(key), f"the answer to {action}"))

    def expect(self, action, name, details=None):
        if name in self.sent:
            self.commands[name].append((len(self.sent[name][0]), action, details))

    def kind_of(self, name):
        return self.document["streams"].get(name, {"kind": "price"})["kind"]

    def read(self):
        """What has been committed since the last call joins `received`."""
        while batch := self._read_kafka() if self.kafka_address else self._read_redis():
            for topic, key, value in batch:
                self.received[topic.split(".")[1], (key or b"").decode()].append(value)
        return self.received

    def read_to_the_end(self):
        """`read` stops at the first empty poll, which on Kafka may come before all that is committed."""
        if self.kafka_address:
            ends = self._consumer.end_offsets(list(self._consumer.assignment()))

            def reached():
                self.read()
                return all(self._consumer.position(partition) >= end for partition, end in ends.items())

            wait_for(reached, "the end of the output topics")
        return self.read()

    @cached_property
    def _consumer(self):
        self.bus.prepare()
        consumer = KafkaConsumer(
            bootstrap_servers=self.kafka_address,
            isolation_level="read_committed",
            auto_offset_reset="earliest",
            reconnect_backoff_max_ms=500,
            fetch_max_wait_ms=100,
        )
        numbers = range(self.document["kafka"]["partitions"])
        consumer.assign([TopicPartition(topic, number) for topic in self.names.output_topics for number in numbers])
        return consumer

    def _read_kafka(self):
        polled = self._consumer.poll(timeout_ms=150, max_records=5000)
        return [(record.topic, record.key, record.value) for records in polled.values() for record in records]

    def _read_redis(self):
        batch = []
        for topic, entries in self.redis.xread(self._read_up_to):
            self._read_up_to[topic.decode()] = entries[-1][0]
            batch += [(topic.decode(), fields[b"key"], fields[b"value"]) for _, fields in entries]
        return batch

    def forecasts(self, name):
        return [json.loads(message) for message in self.read()["forecasts", name]]

    def rejects(self):
        found = [json.loads(each) for (topic, _), log in self.read().items() if topic == "rejects" for each in log]
        return sorted(found, key=lambda reject: [int(part) for part in str(reject["offset"]).split("-")])

    def latest(self, name):
        return self.redis.get(self.names.forecast_key(name))

    def undisturbed(self):
        """The messages that the core alone gives for the ticks sent so far."""
        expected, config = {}, self.config
        for name, ticks in self.sent.items():
            settings = config.settings_of(name, self.kind_of(name))
            key = repr((name, settings, self.commands[name])), np.array(ticks).tobytes()
            if key not in _UNDISTURBED:
                _UNDISTURBED[key] = _messages(name, settings, ticks, self.commands[name])
            expected |= _UNDISTURBED[key]
        return expected

    def await_outputs(self, context=str):
        """Until each stream's last granule is out, on the bus and in Redis."""
        for name, (seconds, _) in self.sent.items():
            granule = self.config.settings_of(name, self.kind_of(name)).granule
            stamp = msgspec.json.encode(instant(seconds[-1] // granule * granule))

            def arrived(name=name, last=b'"issued_at":' + stamp):
                logs = self.read()["forecasts", name], self.received["scenarios", name]
                return all(log and last in log[-1] for log in logs) and last in (self.latest(name) or b"")

            wait_for(arrived, lambda name=name: f"the last forecast of {name}\n{context()}")

    def assert_undisturbed(self, context=str):
        expected = self.undisturbed()
        self.await_outputs(context)
        for key, messages in expected.items():
            assert len(self.received[key]) == len(messages) > 0, (key, context())
            changed = [row for row, message in enumerate(messages) if message != self.received[key][row]]
            assert not changed, (key, changed[:5], context())
        for name in self.sent:
            assert self.latest(name) == expected["forecasts", name][-1]

    def close(self):
        for name in ("_consumer", "bus", "redis"):
            if name in vars(self):
                getattr(self, name).close()
