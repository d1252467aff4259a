"""`gridcast run` and the other commands, as the processes that a user starts."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.request
from contextlib import suppress
from pathlib import Path

import psutil
from prometheus_client.parser import text_string_to_metric_families

from gridcast_services.local.process import free_port
from tests.rig.servers import alive, check_allowed, family, send, wait_for

COMMAND = [sys.executable, "-m", "gridcast_services"]
ROOT = Path(__file__).parents[2]

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def gridcast(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=200, **options)


def error_line(done):
    """The one line that a failed command printed."""
    assert done.returncode not in (0, None), done.stdout
    lines = [line for line in done.stderr.splitlines() if not line.startswith("gridcast: dashboard")]
    assert len(lines) == 1 and lines[0].startswith("gridcast: error: "), done.stderr
    return lines[0]


def fetch(url, headers=None, method="GET"):
    try:
        with _DIRECT.open(urllib.request.Request(url, headers=headers or {}, method=method), timeout=10) as reply:
            return reply.status, reply.read()
    except urllib.error.HTTPError as error:
        return error.code, error.read()
    except OSError:
        return None, b""


def write_toml(path, document):
    def value(item):
        if isinstance(item, dict):
            return "{" + ", ".join(f"{json.dumps(key)} = {value(each)}" for key, each in item.items()) + "}"
        return json.dumps(item)

    path.write_text("\n".join(f"{section} = {value(table)}" for section, table in document.items()))
    return path


class Engine:
    def __init__(self, document, folder, environment=None, arguments=None, port=None):
        check_allowed()
        self.port, self.began = port or free_port(), time.time()
        self.url = f"http://127.0.0.1:{self.port}"
        self.config = folder / f"engine-{self.port}{'-again' * bool(port)}.toml"
        self._write(document)
        self.headers, self.metrics_path = {}, "/metrics"
        self._log, self._known = self.config.with_suffix(".log"), set()
        # A killed engine cannot remove Ray's scratch folder, and that folder's path must be short.
        self._scratch = tempfile.TemporaryDirectory(dir="/tmp", prefix="t")
        self.scratch = Path(self._scratch.name)
        variables = os.environ | {"TMPDIR": self._scratch.name} | (environment or {})
        arguments = arguments or ["run"]
        command = [*arguments, self.config] if arguments[0] == "run" else [*arguments, "--port", self.port]
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                [*COMMAND, *map(str, command)], stdout=log, stderr=log, env=variables, start_new_session=True
            )

    def _write(self, document):
        write_toml(self.config, document | {"http": document.get("http", {}) | {"port": self.port}})

    def reload(self, document, until="is reloaded"):
        self._write(document)
        reloads = self.log().count(until)
        self.process.send_signal(signal.SIGHUP)
        self.await_log(until, reloads + 1)

    def log(self):
        return self._log.read_text()

    def await_ready(self, seconds=150):
        def ready():
            assert self.process.poll() is None, self.log()
            return fetch(f"{self.url}/readyz")[0] == 200

        wait_for(ready, lambda: f"the engine to be ready\n{self.log()}", seconds)
        self.processes()
        return self

    def await_log(self, text, times=1):
        wait_for(lambda: self.log().count(text) >= times, lambda: f"{text!r} in\n{self.log()}")

    def get(self, path, **options):
        return fetch(self.url + path, **{"headers": self.headers} | options)

    def samples(self, name, **labels):
        families = text_string_to_metric_families(self.get(self.metrics_path)[1].decode())
        every = (sample for each in families for sample in each.samples)
        return [sample for sample in every if sample.name == name and labels.items() <= sample.labels.items()]

    def metric(self, name, **labels):
        return sum(sample.value for sample in self.samples(name, **labels))

    def processes(self):
        """All that it has been seen to start, and that still run."""
        self._known = set(filter(alive, self._known | set(family(self.process.pid))))
        return list(self._known)

    def shards(self):
        return titled(self.processes(), "ray::ShardActor")

    def stop(self, number=signal.SIGTERM):
        """Ctrl-C reaches the whole process group, as from a terminal."""
        self.processes()
        (os.killpg if number == signal.SIGINT else os.kill)(self.process.pid, number)
        code = self.process.wait(60)
        assert not self.processes(), self.log()
        return code

    def kill(self):
        send(self.processes(), signal.SIGKILL)
        self.process.wait()
        wait_for(lambda: not self.processes(), "the engine's processes to die")
        self._scratch.cleanup()

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.kill()


def titled(processes, title):
    found = []
    for process in processes:
        with suppress(psutil.Error):
            found += [process] * " ".join(process.cmdline()).startswith(title)
    return sorted(found, key=lambda process: process.pid)
