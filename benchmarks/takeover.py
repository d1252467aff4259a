"""How long forecasts pause when a standby takes over 1,000 warm, simulated streams.

At the moment of the stop or the kill, a minute of ticks comes that closes a granule of every stream. The pause lasts
until Redis has the first of those forecasts, and the last.
"""

from __future__ import annotations

import argparse
import signal
import time
from contextlib import ExitStack, closing
from statistics import median

from benchmarks.load import engine
from benchmarks.load.live import fleet_at_noon
from benchmarks.load.stage import ROUND, Stage, await_quiet, real_servers
from benchmarks.tables import print_markdown
from tests.rig.engine import Engine
from tests.rig.servers import send

_ENDINGS = {"A clean stop": signal.SIGTERM, "A kill": signal.SIGKILL, "A freeze": signal.SIGSTOP}
_LAST_COMMIT_SECONDS = 0.3
"""A stopping engine may still forecast ticks that come so soon after its signal."""


def pause(stage: Stage, first: Engine, number: int) -> tuple[float, float]:
    """The seconds from the signal until the first forecast, and until the last."""
    stage.drain(ROUND - 1)
    stage.prepare(1)
    await_quiet()
    processes = first.processes()
    with stage.redis.pubsub() as listener:
        listener.psubscribe(stage.config.names.forecast_key("*"))
        listener.parse_response()
        began, times = time.perf_counter(), []
        if number == signal.SIGTERM:
            first.process.terminate()
        else:
            send(processes, number)
        time.sleep(_LAST_COMMIT_SECONDS)
        stage.release()
        for _ in stage.members:
            assert listener.parse_response(block=False, timeout=120), "a forecast is missing"
            times.append(time.perf_counter() - began)
    return times[0], times[-1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--streams", type=int, default=1000)
    parser.add_argument("--repeats", type=int, default=2)
    given, rows = parser.parse_args(), []
    with real_servers() as servers, ExitStack() as stack:
        stage = stack.enter_context(closing(Stage(servers, fleet_at_noon(("irradiance", "price")), given.streams)))
        first = stack.enter_context(engine.running(stage))
        stage.drain(ROUND)
        for name, number in _ENDINGS.items():
            pauses = []
            for _ in range(given.repeats):
                standby = Engine(stage.document, servers.folder, arguments=["run", "--standby"])
                stack.callback(standby.kill)
                standby.await_log("standing by")
                pauses.append(pause(stage, first, number))
                first.kill()
                first = standby.await_ready()
            rows.append([name, *(f"{median(own):.1f} ({max(own):.1f})" for own in zip(*pauses, strict=True))])
        engine.check_outputs(stage)
    print_markdown(["After", "Seconds to the first forecast", "To the last"], rows)


if __name__ == "__main__":
    main()
