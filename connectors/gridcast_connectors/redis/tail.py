"""Reads the forecast topics on Redis Streams for the archive."""

from __future__ import annotations

from gridcast_connectors.bus import Partition, Record
from gridcast_connectors.redis.access import RedisAccess
from gridcast_connectors.tail import OnLoss, Place, Places
from gridcast_schemas.config import Config

_LOG = "redis"
_SEQUENCES = 1_000_000
_RECORDS_PER_READ = 50
"""Few, since Redis limits a reply by count alone and a forecast can have a megabyte."""


class RedisTail:
    """A `Tail` on Redis Streams. An entry's id is packed into one integer, as the bus does it."""

    def __init__(self, config: Config, places: Places, on_loss: OnLoss) -> None:
        self._redis, self._on_loss = RedisAccess.of(config), on_loss
        self.places: dict[Partition, Place] = {}
        self.problem: str | None = None
        for topic in config.archived_topics:
            partition = Partition(topic, 0)
            place = places.get(partition)
            self.places[partition] = place if place and place.log == _LOG else Place(_LOG, 0)
        self._ends: dict[Partition, int] = {}

    def aim(self) -> None:
        """Notes each topic's newest entry."""
        with self._redis.client() as client, client.pipeline(transaction=False) as pipeline:
            for partition in self.places:
                pipeline.xrevrange(partition.topic, count=1)
            newest = pipeline.execute()
        for partition, entries in zip(self.places, newest, strict=True):
            end = self._ends[partition] = _offset(entries[0][0]) + 1 if entries else 0
            if end < self.places[partition].offset:  # Redis has lost entries, and may give their ids out again
                self.places[partition] = Place(_LOG, 0)

    def behind(self) -> bool:
        """Whether any entry from before the last `aim` is still to be read."""
        return any(self.places[partition].offset < end for partition, end in self._ends.items())

    def read(self) -> list[Record]:
        """Returns the next entries of every topic. A topic that waited its turn could be trimmed meanwhile."""
        with self._redis.client() as client, client.pipeline(transaction=False) as pipeline:
            for partition, place in self.places.items():
                # From the last entry that was read: while it is there, none after it has been trimmed.
                start = "{}-{}".format(*divmod(max(place.offset - 1, 0), _SEQUENCES))
                pipeline.xrange(partition.topic, start, count=_RECORDS_PER_READ + 1)
            replies = pipeline.execute()
        records = []
        for (partition, place), entries in zip(list(self.places.items()), replies, strict=True):
            offsets = [_offset(entry) for entry, _ in entries]
            if not offsets:
                self._ends.pop(partition, None)
                continue
            if 0 < place.offset <= offsets[0]:
                self._on_loss(partition)
            records += [
                Record(partition, offset, offset // _SEQUENCES / 1000, fields.get(b"value"))
                for offset, (_, fields) in zip(offsets, entries, strict=True)
                if offset >= place.offset
            ]
            self.places[partition] = Place(_LOG, offsets[-1] + 1)
            if offsets[-1] < place.offset:  # whatever was aimed at is gone
                self._ends.pop(partition, None)
        return records

    def close(self) -> None:
        """Closes the connection."""
        self._redis.close()


def _offset(entry: bytes) -> int:
    milliseconds, sequence = entry.split(b"-")
    return int(milliseconds) * _SEQUENCES + int(sequence)
