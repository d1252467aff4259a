"""Random faults in a whole engine on real Kafka and Redis, while simulated ticks flow.

What a read_committed consumer gets is compared, byte for byte, with what the core alone gives.
"""

from __future__ import annotations

import argparse
import os
import pickle
import random
import shutil
import signal
import statistics
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, closing
from itertools import cycle
from pathlib import Path

import psutil

from benchmarks.steady_feed import SteadyFeed
from benchmarks.tables import print_markdown
from gridcast.timeseries.series import Ticks
from gridcast_schemas.commands import Plan
from gridcast_schemas.durations import DAY
from tests.rig import plugs, series, servers
from tests.rig.deployment import Deployment
from tests.rig.disks import fill, small_disk
from tests.rig.engine import ROOT, Engine, titled
from tests.rig.replication import Replicated, ask
from tests.rig.servers import send, wait_for

_MIX = {
    "kill_shard": 14,
    "kill_refit_workers": 8,
    "freeze_shard": 4,
    "kill_supervisor": 3,
    "kill_engine": 3,
    "pause_engine_and_start_another": 3,
    "standby_takes_over": 6,
    "restart_broker": 3,
    "restart_redis": 3,
    "empty_redis": 3,
    "corrupt_snapshot": 3,
    "fail_over": 4,
    "tear_redis_file": 2,
    "fill_disk": 2,
    "reload": 8,
    "reload_bad_file": 2,
    "reset_or_remove": 7,
    "refit_or_forget": 6,
    "revise_or_amend": 6,
    "plan_or_withdraw": 4,
    "backfill": 3,
    "poison": 3,
}
"""Per hundred faults."""
_TICKS_PER_SECOND, _DAYS = 8, 500
_FAR = {"kind": "price", "granule": "5min", "horizon": "24h", "model": "persistence", "scenarios": 4}
_UNFENCE = "import sys\nif 'default_worker' in str(sys.orig_argv): import benchmarks.unfenced\n"


class Run:
    def __init__(self, stack: ExitStack, bus: str, fencing: bool, rng: random.Random) -> None:
        self._stack, self._rng = stack, rng
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self._disk = stack.enter_context(small_disk(self.folder / "disk", 1024))
        self._pair = stack.enter_context(Replicated(self._disk))
        self._pair.replica.kill()
        self.kafka = stack.enter_context(servers.kafka_server(self.folder / "kafka")) if bus == "kafka" else None
        self.deployment = Deployment(self.folder, self._pair.front.address, self.kafka and self.kafka.address)
        stack.enter_context(closing(self.deployment))
        self.deployment.document["engine"]["snapshot_every"] = "3s"
        self.deployment.document["streams"]["hub"] |= {"refit_every": "2d", "window": "7d"}
        self.deployment.document["streams"]["roof"] |= {"refit_every": "2d", "window": "7d"}
        feeds = {"hub": series.prices(_DAYS), "roof": series.irradiance(_DAYS, 15 * series.MINUTE)}
        (self.folder / "sitecustomize.py").write_text("" if fencing else _UNFENCE)
        sys.path.append(str(plugs.install(self.folder)))
        self.engine = self._start_engine()
        self._endings = cycle([signal.SIGTERM, signal.SIGKILL, signal.SIGSTOP])
        self.recoveries: list[float] = []
        self.feed = SteadyFeed(self.deployment, feeds, _TICKS_PER_SECOND, lambda: self.engine.log())

    @property
    def redis(self) -> servers.Server:
        return self._pair.primary

    def _start_engine(self, standby: bool = False) -> Engine:
        path = {"PYTHONPATH": os.pathsep.join([str(self.folder), str(ROOT)])}
        engine = Engine(self.deployment.document, self.folder, path, ["run"] + ["--standby"] * standby)
        self._stack.callback(engine.kill)
        if standby:
            engine.await_log("standing by")
        return engine if standby else engine.await_ready()

    def kill_shard(self) -> None:
        victim, died = self._rng.choice(self.engine.shards()), time.monotonic()
        victim.kill()
        self.feed.await_progress()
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
        """As when a virtual machine is suspended."""
        old, paused = self.engine, self.engine.processes()
        send(paused, signal.SIGSTOP)
        self.engine = self._start_engine()
        self.feed.await_progress()
        send(paused, signal.SIGCONT)
        old.process.wait(120)
        old.kill()

    def standby_takes_over(self) -> None:
        """From an engine that stops, dies or freezes, each in turn."""
        old, standby, ending = self.engine, self._start_engine(standby=True), next(self._endings)
        processes = old.processes()
        send([psutil.Process(old.process.pid)] if ending == signal.SIGTERM else processes, ending)
        self.engine = standby.await_ready()
        self.feed.await_progress()
        send(processes, signal.SIGCONT)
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

    def fail_over(self) -> None:
        """To a replica that lacks the last writes. As the bus, Redis would lose ticks so, and only restarts."""
        if not self.kafka:
            self.restart_redis()
            return
        pair = self._pair
        pair.replica.restart_empty()
        ask(pair.replica, "REPLICAOF", "127.0.0.1", pair.primary.port)
        pair.cut_off_replica()
        time.sleep(self._rng.uniform(1, 5))
        pair.lose_primary()
        pair.promote()
        pair.primary, pair.replica = pair.replica, pair.primary

    def tear_redis_file(self) -> None:
        self.redis.kill()
        newest = max(self.redis.folder.glob("appendonlydir/*.incr.aof"), key=lambda path: path.stat().st_mtime)
        with newest.open("ab") as file:
            file.write(b"*3\r\n$3\r\nSE" + bytes(4000))
        self.redis.start()

    def fill_disk(self) -> None:
        filler = fill(self._disk)
        time.sleep(self._rng.uniform(4, 8))
        filler.unlink()

    def reload(self) -> None:
        """A stream comes or goes, so that the shards are concerned."""
        streams = self.deployment.document["streams"]
        if not streams.pop("spare", None):
            streams["spare"] = {"kind": "wind"}
        self.engine.reload(self.deployment.document)
        self._perhaps_kill_shards()

    def reload_bad_file(self) -> None:
        refused = self.engine.log().count("is refused")
        self.engine.config.write_text("[streams.hub")
        self.engine.process.send_signal(signal.SIGHUP)
        self.engine.await_log("is refused", refused + 1)

    def reset_or_remove(self) -> None:
        self._command(self._rng.choice(["reset", "remove"]))

    def refit_or_forget(self) -> None:
        end = self.feed.now - self._rng.uniform(0, DAY)
        self._command(*self._rng.choice([("refit", None), ("forget", (end - DAY / 4, end))]))

    def revise_or_amend(self) -> None:
        """Half a day of values from the last three, up to the newest, changes by up to a half."""
        name, rng = self._rng.choice(list(self.feed.series)), self._rng
        with self.feed.sending:
            sent = list(zip(*self.deployment.sent[name], strict=True))
            stop, factor = len(sent) - rng.choice([0, rng.randrange(240)]), rng.uniform(0.5, 1.5)
            ticks = [(seconds, value * factor) for seconds, value in sent[: max(stop, 1)][-48:]]
            if rng.random() < 0.5:
                self.deployment.revise(name, ticks)
            else:
                self.deployment.command("amend", name, ticks)
        self._perhaps_kill_shards()

    def plan_or_withdraw(self) -> None:
        """A limit that may have begun already, and now and then the withdrawal of an early span."""
        start = self.feed.now + self._rng.uniform(-DAY / 2, DAY / 4)
        self._command("plan", (start, start + DAY, Plan(maximum=self._rng.uniform(30, 300))))
        if self._rng.random() < 0.5:
            self._command("withdraw", self._rng.randint(1, 2))

    def _command(self, action: str, details: object = None) -> None:
        with self.feed.sending:
            self.deployment.command(action, self._rng.choice(list(self.feed.series)), details)
        self._perhaps_kill_shards()

    def backfill(self) -> None:
        """One record whose outputs take several commits."""
        self._add_stream(_FAR, series.prices(0.8, 5 * series.MINUTE))

    def poison(self) -> None:
        """Rubbish, and a stream whose model raises in `predict`."""
        self.deployment.send_raw(b"\xff" * 900_000, b"[" * 5000, b'{"gridcast_command": 1}')
        self._add_stream({"kind": "price", "granule": "30min", "model": "raising"}, series.prices(4))

    def _add_stream(self, table: dict[str, object], ticks: Ticks) -> None:
        name = f"added-{len(self.deployment.sent)}"
        self.deployment.document["streams"][name] = table
        self.engine.reload(self.deployment.document)
        with self.feed.sending:
            self.deployment.send_as_one_record(name, ticks)
        self._perhaps_kill_shards()

    def _perhaps_kill_shards(self) -> None:
        if self._rng.random() < 0.5:
            time.sleep(self._rng.uniform(0, 1.5))
            send(self.engine.shards(), signal.SIGKILL)

    def keep_evidence(self) -> Path:
        """Copies every engine's log, and all that went in and came out, to a folder that outlasts the run."""
        kept, deployment = Path(tempfile.mkdtemp(prefix="gridcast-faults-")), self.deployment
        for log in self.folder.glob("engine-*.log"):
            shutil.copy(log, kept)
        traffic = {name: dict(getattr(deployment, name)) for name in ("document", "sent", "commands", "received")}
        (kept / "traffic.pickle").write_bytes(pickle.dumps(traffic))
        return kept

    def _snapshot_keys(self) -> list[bytes]:
        pattern = self.deployment.names.private_key("snapshot", "*")
        return sorted(wait_for(lambda: self.deployment.redis.keys(pattern), "a snapshot"))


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
        run.feed.await_progress()
        for number, fault in enumerate(faults, start=1):
            time.sleep(rng.uniform(0, 1))
            started = time.monotonic()
            getattr(run, fault)()
            run.feed.await_progress()
            print(f"{number}/{len(faults)} {fault}: {time.monotonic() - started:.1f} s", file=sys.stderr, flush=True)
        found = run.feed.verdict()
        if failed := found.total() > found["expected"]:
            print(f"The logs and messages are in {run.keep_evidence()}", file=sys.stderr)
    print_markdown(["Fault", "Times"], Counter(faults).most_common())
    print_markdown(["Messages", "Count"], list(found.items()))
    if times := run.recoveries:
        print(
            f"From a shard's death to its output: median {statistics.median(times):.1f} s, longest {max(times):.1f} s"
        )
    sys.exit(failed)


if __name__ == "__main__":
    main()
