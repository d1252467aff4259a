"""Random faults in a whole engine on real Kafka and Redis, while simulated ticks flow.

What a read_committed consumer gets is compared, byte for byte, with what the core alone gives.
"""

from __future__ import annotations

import argparse
import itertools
import json
import os
import random
import signal
import statistics
import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import ExitStack, closing, suppress
from datetime import datetime
from pathlib import Path

import redis

from benchmarks.tables import print_markdown
from gridcast_schemas.errors import Unreachable
from tests.rig import series, servers
from tests.rig.deployment import Deployment
from tests.rig.engine import ROOT, Engine, titled
from tests.rig.servers import send, wait_for

_MIX = {
    "kill_shard": 56,
    "kill_refit_workers": 14,
    "freeze_shard": 6,
    "kill_supervisor": 3,
    "kill_engine": 3,
    "pause_engine_and_start_another": 4,
    "restart_broker": 4,
    "restart_redis": 4,
    "empty_redis": 3,
    "corrupt_snapshot": 3,
}
"""Per hundred faults."""
_TICKS_PER_SECOND, _DAYS = 8, 500
_UNFENCE = "import sys\nif 'default_worker' in str(sys.orig_argv): import benchmarks.unfenced\n"


class Run:
    def __init__(self, stack: ExitStack, bus: str, fencing: bool, rng: random.Random) -> None:
        self._stack, self._rng = stack, rng
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self.redis = stack.enter_context(servers.redis_server(self.folder / "redis"))
        self.kafka = stack.enter_context(servers.kafka_server(self.folder / "kafka")) if bus == "kafka" else None
        self.deployment = Deployment(self.folder, self.redis.address, self.kafka and self.kafka.address)
        stack.enter_context(closing(self.deployment))
        self.deployment.document["engine"]["snapshot_every"] = "3s"
        self.deployment.document["streams"]["hub"] |= {"refit_every": "2d", "window": "7d"}
        self.deployment.document["streams"]["roof"] |= {"refit_every": "2d", "window": "7d"}
        self._feeds = {"hub": series.prices(_DAYS), "roof": series.irradiance(_DAYS, 15 * series.MINUTE)}
        (self.folder / "sitecustomize.py").write_text("" if fencing else _UNFENCE)
        self.engine = self._start_engine()
        self.recoveries: list[float] = []
        self._sent, self._over = 0, threading.Event()
        self._feeder = threading.Thread(target=self._feed, daemon=True)
        self._feeder.start()

    def _start_engine(self) -> Engine:
        path = {"PYTHONPATH": os.pathsep.join([str(self.folder), str(ROOT)])}
        engine = Engine(self.deployment.document, self.folder, path)
        self._stack.callback(engine.kill)
        return engine.await_ready()

    def _feed(self) -> None:
        while not self._over.wait(1 / _TICKS_PER_SECOND):
            # Sending a tick again is harmless: the first value for a stamp stands.
            with suppress(Unreachable):
                self.deployment.send(self._feeds, self._sent, self._sent + 1)
                self._sent += 1

    def await_progress(self) -> None:
        """Until both streams have a forecast from a tick that was sent after this call."""
        newest = self._feeds["hub"].seconds[self._sent]

        def fresh() -> bool:
            with suppress(Unreachable, redis.RedisError):
                logs = [self.deployment.read()["forecasts", name] for name in self._feeds]
                return all(log and _issued(log[-1]) >= newest for log in logs)
            return False

        wait_for(fresh, lambda: f"progress\n{self.engine.log()}", 240)

    def kill_shard(self) -> None:
        victim, died = self._rng.choice(self.engine.shards()), time.monotonic()
        victim.kill()
        self.await_progress()
        self.recoveries.append(time.monotonic() - died)

    def kill_refit_workers(self) -> None:
        def busy() -> list[object]:
            processes = self.engine.processes()
            return titled(processes, "ray::refit_task") + titled(processes, "ray::_member")

        send(wait_for(busy, "a refit", 240), signal.SIGKILL)

    def freeze_shard(self) -> None:
        victim = self._rng.choice(self.engine.shards())
        replaced = self.engine.log().count("does not answer")
        victim.suspend()
        self.engine.await_log("does not answer", replaced + 1)
        time.sleep(self._rng.uniform(0, 4))
        send([victim], signal.SIGCONT)

    def kill_supervisor(self) -> None:
        old = self.engine
        old.processes()
        old.process.kill()
        self.engine = self._start_engine()
        old.kill()

    def kill_engine(self) -> None:
        self.engine.kill()
        self.engine = self._start_engine()

    def pause_engine_and_start_another(self) -> None:
        """As when a virtual machine is suspended and a standby takes over."""
        old, paused = self.engine, self.engine.processes()
        send(paused, signal.SIGSTOP)
        self.engine = self._start_engine()
        self.await_progress()
        send(paused, signal.SIGCONT)
        old.process.wait(120)
        old.kill()

    def restart_broker(self) -> None:
        broker = self.kafka or self.redis
        broker.kill()
        broker.start()

    def restart_redis(self) -> None:
        self.redis.kill()
        self.redis.start()

    def empty_redis(self) -> None:
        """As the bus, Redis would take the outputs with it, so there it only loses its snapshots."""
        if self.kafka:
            self.redis.restart_empty()
        else:
            self.deployment.redis.delete(*self._snapshot_keys())
        send(self.engine.shards(), signal.SIGKILL)

    def corrupt_snapshot(self) -> None:
        keys, victims = self._snapshot_keys(), self.engine.shards()
        send(victims, signal.SIGKILL)
        key = self._rng.choice(keys)
        self.deployment.redis.hset(key, self._rng.choice(sorted(self.deployment.redis.hkeys(key))), b"rubbish")

    def _snapshot_keys(self) -> list[bytes]:
        pattern = self.deployment.names.private_key("snapshot", "*")
        return sorted(wait_for(lambda: self.deployment.redis.keys(pattern), "a snapshot"))

    def verdict(self) -> Counter[str]:
        self._over.set()
        self._feeder.join()
        self.deployment.await_outputs(self.engine.log)
        found = Counter[str]()
        for key, messages in self.deployment.undisturbed().items():
            expected = {_issued(each): each for each in messages}
            received = self.deployment.received[key]
            times = list(map(_issued, received))
            found["expected"] += len(expected)
            found["lost"] += len(expected.keys() - times)
            found["repeated"] += len(times) - len(set(times))
            found["changed"] += sum(expected.get(time) != each for time, each in zip(times, received, strict=True))
            found["out of order"] += sum(later < earlier for earlier, later in itertools.pairwise(times))
        return found


def _issued(message: bytes) -> float:
    return datetime.fromisoformat(json.loads(message)["issued_at"]).timestamp()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--bus", choices=["kafka", "redis"], default="kafka")
    parser.add_argument("--only", choices=_MIX, help="Inject this kind of fault alone.")
    parser.add_argument("--no-fencing", action="store_true", help="The control, which should fail.")
    given = parser.parse_args()
    rng = random.Random(given.seed)
    deck = [given.only or name for name, count in _MIX.items() for _ in range(count)] * -(-given.faults // 100)
    faults = rng.sample(deck, given.faults)
    with ExitStack() as stack:
        run = Run(stack, given.bus, not given.no_fencing, rng)
        run.await_progress()
        for number, fault in enumerate(faults, start=1):
            time.sleep(rng.uniform(0, 1))
            started = time.monotonic()
            getattr(run, fault)()
            run.await_progress()
            print(f"{number}/{len(faults)} {fault}: {time.monotonic() - started:.1f} s", file=sys.stderr, flush=True)
        found = run.verdict()
    print_markdown(["Fault", "Times"], Counter(faults).most_common())
    print_markdown(["Messages", "Count"], list(found.items()))
    if times := run.recoveries:
        print(
            f"From a shard's death to its output: median {statistics.median(times):.1f} s, longest {max(times):.1f} s"
        )
    sys.exit(found.total() > found["expected"])


if __name__ == "__main__":
    main()
