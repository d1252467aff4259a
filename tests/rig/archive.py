"""The archive of a deployment, with its real archiver and HTTP port but without Ray."""

import json
import logging
import math
from contextlib import ExitStack, closing, contextmanager
from urllib.parse import quote, urlencode

import psutil

from gridcast_actors.telemetry.status import EngineStatus
from gridcast_connectors.redis.access import RedisAccess
from gridcast_connectors.stores.latest import LatestStore
from gridcast_services.archive.file import ArchiveFile
from gridcast_services.archive.reader import reading
from gridcast_services.archive.service import answering, archiving
from gridcast_services.local.process import listen
from gridcast_services.web.server import serving
from tests.rig.engine import fetch
from tests.rig.servers import wait_for


class Served(logging.Handler):
    def __init__(self):
        super().__init__()
        self.url, self.archive, self.log = None, None, []

    def emit(self, record):
        self.log.append(record.getMessage())

    def await_log(self, text):
        wait_for(lambda: any(text in line for line in self.log), lambda: f"{text!r} in {self.log}")

    def get(self, stream, issued_at):
        return fetch(self.url + path_of(stream, issued_at))

    def catch_up(self):
        assert self.archive.file.await_complete(90), self.log


@contextmanager
def served(config):
    made, log = Served(), logging.getLogger("gridcast")
    with ExitStack() as stack:
        log.addHandler(made)
        stack.callback(log.removeHandler, made)
        redis = stack.enter_context(closing(RedisAccess.of(config)))
        made.archive = stack.enter_context(archiving(config, redis))
        stack.enter_context(answering(made.archive, redis))
        listener = stack.enter_context(listen("127.0.0.1", 0, "HTTP"))
        address = serving(listener, lambda: config, EngineStatus(), LatestStore(redis), made.archive)
        made.url = stack.enter_context(address).rstrip("/")
        yield made


def path_of(stream, issued_at):
    return f"/v1/streams/{quote(stream, safe='')}/forecast?{urlencode({'issued_at': issued_at})}"


def issued(message):
    return json.loads(message)["issued_at"]


def archived(config):
    """Each stream's archived messages, in order."""
    with reading(ArchiveFile(config)) as reader:
        return {
            stream: [reader.message(entry) for entry in reader.between(stream, -math.inf, math.inf)]
            for stream in reader.streams()
        }


def archiver_of(pid=None):
    [found] = [each for each in psutil.Process(pid).children() if "archiver" in " ".join(each.cmdline())]
    return found
