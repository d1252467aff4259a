"""What a user's own Kafka lacks for the engine to run, or to keep its data safe."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from gridcast_connectors.kafka.access import Denied
from gridcast_connectors.kafka.bus import KafkaBus
from gridcast_connectors.kafka.needs import MAX_OUTPUT_BYTES, MOST_REPLICAS, in_sync_replicas
from gridcast_connectors.kafka.topics import Topic
from gridcast_schemas.config import Config
from gridcast_schemas.durations import Duration
from gridcast_schemas.messages import KINDS

_USUAL_MESSAGE_BYTES = 1_000_000
_SPARE_SLOT = -1
"""No shard has this number, so trying its transactional id fences no running shard."""


def kafka_advice(bus: KafkaBus, config: Config) -> Iterator[str]:
    """Yields warnings about the topics, and then one line on what works. It makes and alters no topic.

    Raises `GridcastError` if a right is missing, or the cluster starts no transactions.
    """
    found = bus.survey(pretend=True)
    kinds = bus.kinds(found)
    for topic in config.feed_topics:
        if not found[topic].exists:
            yield f"the feed's topic {topic} does not exist; the engine will read it once it does"
    rights = bus.needs.required.union(*(bus.needs.by_kind[kind] for kind in kinds))
    used = {name: found[name] for name, _ in sorted(rights) if name not in config.feed_topics}
    if missing := sum(not topic.exists for topic in used.values()):
        yield f"{missing} of gridcast's topics do not exist yet; the engine will make them"
    window = max(map(bus.needs.window, kinds))
    if (retention := bus.settings.tick_retention) and retention < window:
        yield f"tick_retention is {retention}, so the ticks cannot rebuild a window of {window}; take backups"
    yield from _shortfalls(bus, {name: topic for name, topic in used.items() if topic.exists})
    works = f"{bus.description} answers"
    try:
        bus.fence([_SPARE_SLOT])
        works += ", and starts transactions"
    except Denied:
        yield f"no transaction was tried; that needs Write on TransactionalId {bus.transactional_id(_SPARE_SLOT)}"
    left_out = [kind for kind in KINDS if kind not in kinds]
    yield works + f"; the ticks of {', '.join(left_out)} are left out, for want of topics or rights" * bool(left_out)


def _shortfalls(bus: KafkaBus, topics: Mapping[str, Topic]) -> Iterator[str]:
    """One line for each shortfall, with all the topics that have it."""
    configs, replicas = bus.topics.configs(topics), bus.settings.replication or min(bus.broker_count(), MOST_REPLICAS)
    having: dict[str, list[str]] = {}
    for name, topic in topics.items():
        own, fewest = configs.get(name), min(topic.replicas.values(), default=replicas)
        problems = [f"the replication factor is {fewest}; raise it to {replicas}"] * (fewest < replicas)
        if own is None:
            problems.append("retention and min.insync.replicas were not checked; that needs DescribeConfigs")
        else:
            problems += _in_sync_problems(int(own.get("min.insync.replicas", in_sync_replicas(fewest))), fewest)
            problems += _retention_problems(bus, name, own)
            problems += _size_problems(bus, name, int(own.get("max.message.bytes", MAX_OUTPUT_BYTES)))
        if name in bus.names.tick_topics and not topic.allows("Write"):
            problems.append("without Write, a tick that must be forwarded to another partition is rejected")
        for problem in problems:
            having.setdefault(problem, []).append(name)
    for problem, names in having.items():
        yield f"{', '.join(names)}: {problem}"


def _size_problems(bus: KafkaBus, name: str, limit: int) -> Iterator[str]:
    if name in bus.names.output_topics and limit < (needed := bus.needs.largest_message(name)):
        lost = f"so messages of about {needed:,} bytes will be left out"
        yield f"max.message.bytes is {limit}, {lost}; set it to {MAX_OUTPUT_BYTES}"
    elif limit < _USUAL_MESSAGE_BYTES:
        yield f"max.message.bytes is {limit}, so larger messages are refused, and batches are made smaller to fit"


def _in_sync_problems(in_sync: int, replicas: int) -> Iterator[str]:
    fitting = in_sync_replicas(replicas)
    if in_sync < fitting:
        yield f"min.insync.replicas is {in_sync}, so one lost broker can lose messages; set it to {fitting}"
    elif in_sync >= replicas > 1:
        yield f"min.insync.replicas is {in_sync}, so one broker's restart stops all writes; set it to {fitting}"


def _retention_problems(bus: KafkaBus, name: str, configs: Mapping[str, str]) -> Iterator[str]:
    milliseconds, size = int(configs.get("retention.ms", -1)), int(configs.get("retention.bytes", -1))
    if "compact" in configs.get("cleanup.policy", ""):
        yield "cleanup.policy is compact, which keeps only each stream's last message; set it to delete"
    if name in bus.names.output_topics:
        wanted, reason = bus.settings.output_retention, "output_retention"
        if milliseconds < 0 and size < 0:
            yield f"retention has no limit, so the disk will fill; set retention.ms to {wanted * 1000}"
    else:
        wanted, reason = bus.needs.window(name.rpartition(".")[2]), "the window that a rebuild needs"
        if bus.settings.tick_retention:
            wanted, reason = bus.settings.tick_retention, "tick_retention"
        if size >= 0:
            yield f"retention.bytes is {size}, which may remove ticks that a rebuild needs"
    if 0 <= milliseconds < wanted * 1000:
        fitting = bus.needs.topic_configs(name, 1)["retention.ms"]
        kept = Duration(milliseconds // 1000)
        yield f"retention is {kept}, less than {reason} ({wanted}); set retention.ms to {fitting}"
