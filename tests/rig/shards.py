"""A shard in a process of its own, without Ray, so that a test can break it at a chosen step in a second."""

import multiprocessing
import os
import signal
import threading
import time
from collections import Counter
from contextlib import closing
from pathlib import Path
from unittest.mock import Mock

import psutil

from gridcast.executor import SerialExecutor
from gridcast_actors.refits.seeding import run_job
from gridcast_actors.shard.loop import Shard
from gridcast_actors.telemetry.collector import ReportCollector
from gridcast_connectors.redis.access import RedisAccess
from gridcast_connectors.stores.lease import Lease
from tests.rig.servers import wait_for

STEPS = ("record_choices", "commit_outputs", "write_latest", "save_snapshots")
MID_TRANSACTION = "mid_transaction"

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    [__name__, "gridcast_connectors.kafka.session", "pvlib", "gridcast.models.auto.rolling"]
)


class InlinePool:
    """Fits when it is asked for the result. While the file `hold` exists, no refit is ready unless waited for.

    While the file `hang` exists, none is ready at all.
    """

    def __init__(self, hold):
        self._hold = hold

    def submit(self, make_job):
        return InlineTask(make_job, self._hold)

    def ask(self, model, question):
        return ThreadAnswer(model, question)

    def compute(self, function, *arguments):
        return function(*arguments)

    def tend(self):
        pass


class ThreadAnswer:
    def __init__(self, model, question):
        self._found = None
        self._thread = threading.Thread(target=self._run, args=(model, question), daemon=True)
        self._thread.start()

    def _run(self, model, question):
        try:
            self._found = model.answer(question)
        except Exception as error:
            self._found = error

    def poll(self, seconds):
        self._thread.join(seconds)
        return self._found


class InlineTask:
    def __init__(self, make_job, hold):
        self._make_job, self._hold = make_job, hold

    def poll(self, seconds):
        if self._hold.with_name("hang").exists():
            return time.sleep(seconds)
        return None if self._hold.exists() and not seconds else run_job(self._make_job(), SerialExecutor())

    def cancel(self):
        pass


class SabotagedShard(Shard):
    """Signals itself at a step of its first commit that has outputs."""

    step, signal_number, armed = None, signal.SIGKILL, False

    def _reach(self, step):
        if self.armed and step == self.step:
            self.step = None
            os.kill(os.getpid(), self.signal_number)

    def _commit(self):
        self.armed = self.armed or bool(self._outbox.messages or self._outbox.answers)
        super()._commit()

    def record_choices(self):
        self._reach("record_choices")
        super().record_choices()

    def commit_outputs(self, outbox):
        self._reach("commit_outputs")
        if self.step == MID_TRANSACTION:
            self._intercept_commit()
        super().commit_outputs(outbox)

    def _intercept_commit(self):
        """After all is sent, and just before the call that makes it count."""
        from redis.client import Pipeline

        owner, name = Pipeline, "execute"
        if self._config.kafka:
            owner = self._context.session._producer = Mock(wraps=self._context.session._producer)
            name = "commit_transaction"
        original = getattr(owner, name)

        def intercepted(*arguments, **keywords):
            self._reach(MID_TRANSACTION)
            return original(*arguments, **keywords)

        setattr(owner, name, intercepted)

    def write_latest(self, outbox):
        self._reach("write_latest")
        super().write_latest(outbox)

    def save_snapshots(self, checkpointers):
        self._reach("save_snapshots")
        super().save_snapshots(checkpointers)


def _run(config, slot, partitions, step, signal_number, hold, pipe):
    collector = ReportCollector()
    signal.signal(signal.SIGTERM, lambda *_: setattr(collector, "stopping", True))
    shard = SabotagedShard(config, slot, partitions, collector, InlinePool(hold))
    shard.step, shard.signal_number = step, signal_number

    def announce():
        while not collector.recovered:
            time.sleep(0.01)
        pipe.send("recovered")

    threading.Thread(target=announce, daemon=True).start()
    try:
        shard.run()
        ending = None
    except Exception as error:
        ending = f"{type(error).__name__}: {error}"
    pipe.send((ending, collector.take()))


class ShardProcess:
    def __init__(self, config, slot, partitions, step, signal_number, hold):
        self._pipe, theirs = _CONTEXT.Pipe()
        self._child = _CONTEXT.Process(target=_run, args=(config, slot, partitions, step, signal_number, hold, theirs))
        self._child.start()
        theirs.close()
        self.process = psutil.Process(self._child.pid)
        self.ending, self.report = None, None

    def await_recovery(self):
        assert self._pipe.poll(90)
        assert self._pipe.recv() == "recovered"
        return self

    def await_freeze(self):
        wait_for(lambda: self.process.status() == psutil.STATUS_STOPPED, "the shard to freeze")

    def await_death(self):
        self._child.join(90)
        assert self._child.exitcode == -signal.SIGKILL

    def await_end(self):
        while self.report is None:
            assert self._pipe.poll(90)
            if (message := self._pipe.recv()) != "recovered":
                self.ending, self.report = message
        self._child.join(10)
        return self

    def stop(self):
        self._child.terminate()
        assert self.await_end().ending is None
        return self.report

    def kill(self):
        self._child.kill()
        self._child.join()


class Shards:
    """Stands where the supervisor does."""

    def __init__(self, deployment):
        self._deployment, self._started = deployment, []
        self._access = RedisAccess.of(deployment.config)
        self._lease = Lease(self._access)
        self.hold, self.hang = Path(deployment.folder, "hold"), Path(deployment.folder, "hang")

    def start(self, step=None, signal_number=signal.SIGKILL, shard=0, partitions=None):
        partitions = partitions or self._deployment.bus.partitions()
        slot = self._lease.slot(shard)
        self._started.append(ShardProcess(self._deployment.config, slot, partitions, step, signal_number, self.hold))
        return self._started[-1]

    def hold_lease(self):
        """`start` takes the lease, and nothing renews it."""
        assert self._lease.renew() and self._deployment.redis.expire(self._deployment.names.private_key("lease"), 300)

    def drain(self):
        """Runs a shard until all that was sent has come out, and gives its report."""
        shard = self.start().await_recovery()
        self._deployment.await_outputs()
        return shard.stop()

    def close(self):
        with closing(self._access):
            for shard in self._started:
                shard.kill()


def counted(report, metric):
    return Counter({label: count for (name, label), count in report.counts.items() if name == metric})
