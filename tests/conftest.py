import os
from contextlib import ExitStack, closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import settings

from gridcast.models import registry
from gridcast_schemas.errors import GridcastError
from gridcast_services.local.kafka_install import find_java, kafka_jars
from tests.rig import plugs, servers
from tests.rig.deployment import Deployment
from tests.rig.engine import ROOT, Engine
from tests.rig.shards import Shards
from tests.rig.sharing import shared

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


_UNTIL_THE_END = ExitStack()


def pytest_sessionfinish():
    """A worker that hosts a shared server waits here for the others, where no test's timeout applies."""
    _UNTIL_THE_END.close()


@pytest.fixture(scope="session")
def redis(tmp_path_factory):
    """One for each worker: it starts in a moment, and tests change its settings."""
    with servers.redis_server(tmp_path_factory.mktemp("redis")) as server:
        yield server


@pytest.fixture(scope="session")
def kafka_installed():
    try:
        find_java()
        kafka_jars()
    except GridcastError as error:
        servers.missing(f"Kafka ({error})")


@pytest.fixture(scope="session")
def kafka(tmp_path_factory, kafka_installed):
    """One broker for all workers. A test that stops or reconfigures a broker starts its own."""
    own, roomy = tmp_path_factory.getbasetemp(), {"message.max.bytes": str(8 << 20)}
    folder = (own.parent if os.environ.get("PYTEST_XDIST_WORKER") else own) / "shared-kafka"
    broker = shared(folder, lambda: servers.kafka_server(tmp_path_factory.mktemp("kafka"), properties=roomy))
    return SimpleNamespace(address=_UNTIL_THE_END.enter_context(broker))


@pytest.fixture(scope="module")
def chromium():
    """Not for the session, since Playwright keeps an event loop running in this thread."""
    from tests.rig.browser import launched

    with launched() as browser:
        yield browser


@pytest.fixture(params=["redis", "kafka"])
def bus_name(request):
    """A test for one bus alone parametrizes this."""
    return request.param


@pytest.fixture
def deployment(request, bus_name, redis, tmp_path):
    brokers = None if bus_name == "redis" else request.getfixturevalue("kafka").address
    with closing(Deployment(tmp_path, redis.address, brokers)) as made:
        if bus_name == "confluent":
            made.document["kafka"]["client"] = "confluent-kafka"
        yield made


@pytest.fixture
def shards(deployment):
    with closing(Shards(deployment)) as made:
        yield made


@pytest.fixture(scope="session")
def plug_folder(tmp_path_factory):
    return plugs.install(tmp_path_factory.mktemp("plugs"))


@pytest.fixture(scope="session")
def plug_environment(plug_folder):
    return {"PYTHONPATH": os.pathsep.join([str(plug_folder), str(ROOT)])}


@pytest.fixture
def outside_models(plug_folder, monkeypatch):
    monkeypatch.syspath_prepend(plug_folder)
    registry._entries.cache_clear()
    yield
    registry._entries.cache_clear()


@pytest.fixture
def start_engine(tmp_path, plug_environment):
    with ExitStack() as stack:

        def start(document, environment=None, arguments=None, port=None):
            engine = Engine(document, tmp_path, plug_environment | (environment or {}), arguments, port)
            stack.callback(engine.kill)
            return engine

        yield start


@pytest.fixture(scope="session")
def real_data():
    if not os.environ.get("GRIDCAST_DATA"):
        pytest.skip("GRIDCAST_DATA does not name a folder of real measurements")
    return Path(os.environ["GRIDCAST_DATA"])


@pytest.fixture
def rng():
    return np.random.default_rng(0)
