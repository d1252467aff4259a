"""A thread that fetches each place's weather in turn, for as long as the configuration in force asks for it."""

from __future__ import annotations

import logging
import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import msgspec

from gridcast_connectors.bus import Bus, Outgoing
from gridcast_schemas.config import Config
from gridcast_schemas.durations import HOUR, Duration
from gridcast_schemas.errors import one_line
from gridcast_services.weather.open_meteo import WeatherError
from gridcast_services.weather.subscription import Subscription, subscriptions

_log = logging.getLogger("gridcast")

_TURN_SECONDS, _PAUSE_SECONDS = 1.0, 0.25
"""A turn makes one request at most, which keeps many places within Open-Meteo's 600 calls a minute."""
_FIRST_WAIT, _STOP_SECONDS = 10, 1.0


@dataclass
class _Schedule:
    """When one place is next asked for, by the monotonic clock, and how its last request went."""

    subscription: Subscription
    key: str | None = field(repr=False)
    due: float = -math.inf
    sent: float = 0.0
    """When its streams last got their ticks, by the wall clock."""
    wait: int = 0
    """The back-off after the last failure, or 0 after a success."""
    absent: list[str] = field(default_factory=list)


class WeatherPoller:
    """Publishes each place's forecast as its streams' known inputs, from `start` until `close`."""

    def __init__(self, config: Callable[[], Config], bus: Bus) -> None:
        self._config, self._bus = config, bus
        self._followed: Config | None = None
        self._schedules: dict[str, _Schedule] = {}
        self._over = threading.Event()
        self._thread = threading.Thread(target=self._run, name="weather", daemon=True)

    def start(self) -> None:
        """Starts the thread."""
        self._thread.start()

    def close(self) -> None:
        """Ends the thread. A request under way is not waited for."""
        self._over.set()
        self._thread.join(_STOP_SECONDS)

    def _run(self) -> None:
        while not self._over.is_set():
            self.turn(time.monotonic())
            due = (each.due - time.monotonic() for each in self._schedules.values())
            self._over.wait(max(min([_TURN_SECONDS, *due]), _PAUSE_SECONDS))

    def turn(self, clock: float) -> None:
        """Takes up a changed configuration, and serves the place that is longest due at this monotonic time."""
        if (config := self._config()) is not self._followed:
            self._follow(config)
        name = min(self._schedules, key=lambda each: self._schedules[each].due, default=None)
        if name is None or (schedule := self._schedules[name]).due > clock:
            return
        every = schedule.subscription.place.every
        try:
            self._serve(config, name, schedule)
        except Exception as error:  # nothing may end the thread
            schedule.wait = min(max(2 * schedule.wait, _FIRST_WAIT), every, HOUR)
            wait = Duration(max(schedule.wait, error.wait if isinstance(error, WeatherError) else 0))
            _say(logging.WARNING, "weather_problem", name, f"{one_line(error)}; trying again in {wait}")
            schedule.due = clock + wait
        else:
            schedule.due, schedule.wait = clock + every, 0

    def _follow(self, config: Config) -> None:
        """A place whose table, key or streams have changed is due at once. The others keep their turn."""
        old, self._schedules, self._followed = self._schedules, {}, config
        for name, subscription in subscriptions(config).items():
            kept, key = old.get(name), config.secrets.weather.get(name)
            same = kept and (kept.subscription, kept.key) == (subscription, key)
            self._schedules[name] = kept if kept and same else _Schedule(subscription, key)
        for name in sorted(config.weather.keys() - self._schedules.keys()):
            _say(logging.WARNING, "weather_unused", name, "no listed stream has it as known_from, so it is not fetched")

    def _serve(self, config: Config, name: str, schedule: _Schedule) -> None:
        subscription = schedule.subscription
        hours, now = subscription.fetch(schedule.key), time.time()
        if self._over.is_set():  # the bus may be closed
            return
        messages = [
            Outgoing(config.names.ticks(settings.kind), stream, msgspec.json.encode(ticks))
            for stream, settings in subscription.streams.items()
            if (ticks := list(subscription.ticks(stream, hours, now, schedule.sent)))
        ]
        self._bus.publish(messages)
        if schedule.wait or not schedule.sent:
            text = f"{len(hours)} hours of weather from Open-Meteo went to {len(messages)} of its streams"
            _say(logging.INFO, "weather_fetched", name, text)
        if (absent := subscription.absent(hours)) and absent != schedule.absent:
            _say(logging.WARNING, "weather_problem", name, f"the forecast has no values of {', '.join(absent)}")
        schedule.sent, schedule.absent = now, absent


def _say(level: int, event: str, place: str, text: str) -> None:
    _log.log(level, "[weather.%s]: %s", place, text, extra={"fields": {"event": event, "place": place}})
