"""The real HTTP server on a real bus, without the shards."""

import http.client
import json
from contextlib import ExitStack, closing

from gridcast_actors.telemetry.status import EngineStatus
from gridcast_connectors.reader import open_reader
from gridcast_connectors.redis.access import RedisAccess
from gridcast_connectors.stores.latest import LatestStore
from gridcast_services.archive.service import archiving
from gridcast_services.local.process import listen
from gridcast_services.web.server import serving
from tests.rig.contracts import checked_reply

TICK = {"stream": "hub", "time": "2026-06-01T10:00:00Z", "value": 1.5}


class Port(ExitStack):
    def __init__(self, deployment):
        super().__init__()
        deployment.document |= {"http": {"accept_ticks": True}, "archive": {"enabled": False}}
        self.deployment, self.status, self.config = deployment, EngineStatus(), deployment.config
        self.redis = self.enter_context(closing(RedisAccess.of(self.config)))
        listener = self.enter_context(listen("127.0.0.1", 0, "HTTP"))
        self.number = listener.getsockname()[1]
        sources = self.status, LatestStore(self.redis), self.enter_context(archiving(self.config, self.redis))
        self.url = self.enter_context(serving(listener, lambda: self.config, *sources, deployment.bus)).rstrip("/")

    def configure(self, **http):
        self.deployment.document["http"] |= http
        self.config = self.deployment.config

    def post(self, body=TICK, kind="price", feed=None, **headers):
        """The status and the reply, which must fit the OpenAPI document."""
        headers = {"Content-Type": "application/json"} | {name.replace("_", "-"): own for name, own in headers.items()}
        with closing(http.client.HTTPConnection(self.url.removeprefix("http://"), timeout=30)) as connection:
            body = json.dumps(body) if isinstance(body, dict | list) else body
            path = "/v1/feeds/{feed}" if feed else "/v1/ticks/{kind}"
            connection.request("POST", path.format(kind=kind, feed=feed), body, headers)
            reply = connection.getresponse()
            assert reply.status not in (429, 503) or reply.getheader("Retry-After")
            return reply.status, checked_reply(path, reply.status, reply.read(), "post")

    def ticks(self):
        with closing(open_reader(self.config)) as reader:
            [partition] = reader.partitions(self.config.names.ticks("price"))
            return [json.loads(record.value) for record in reader.newest_first(partition)][::-1]
