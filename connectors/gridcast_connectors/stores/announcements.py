"""Streams' latest messages as they come, for a server with many listeners and one thread."""

from __future__ import annotations

import asyncio
import time
from collections.abc import AsyncGenerator
from contextlib import closing, suppress
from typing import Any

import redis.asyncio

from gridcast_connectors.redis.primary import Locator, client_options, is_replica
from gridcast_schemas.config import Config

_QUIET_SECONDS, _CHECK_SECONDS, _TURN_SECONDS = 5.0, 3.0, 0.05

News = tuple[str, bytes]
"""`("scenarios", message)` or `("forecast", message)`."""


class _Listener:
    """Holds only the newest message of each key, so a slow reader takes no more room than a quick one."""

    def __init__(self, keys: list[bytes]) -> None:
        self.keys, self.woken, self.ended = keys, asyncio.Event(), False
        self.unread: dict[bytes, bytes] = {}

    def take(self, key: bytes, message: bytes) -> None:
        self.unread.pop(key, None)
        self.unread[key] = message
        self.woken.set()


class Announcements:
    """Serves all listeners from one subscription, so that no number of them uses up Redis's connections."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._task: asyncio.Task[None] | None = None
        self._listeners: dict[bytes, set[_Listener]] = {}
        self._joining: list[_Listener] = []
        self._closed = False

    async def of(self, stream: str) -> AsyncGenerator[News | None]:
        """Yields a stream's current scenarios and forecast, then each new message, until Redis goes away or fails over.

        None comes at first if there is no forecast, and then after some quiet seconds.
        """
        names, sent = self._config.names, dict[bytes, bytes]()
        kinds = {names.scenarios_key(stream).encode(): "scenarios", names.forecast_key(stream).encode(): "forecast"}
        self._joining.append(listener := _Listener(list(kinds)))
        if self._task is None:
            self._task = asyncio.create_task(self._run())
        try:
            while True:
                with suppress(TimeoutError):
                    await asyncio.wait_for(listener.woken.wait(), _QUIET_SECONDS)
                if listener.ended:
                    return
                listener.woken.clear()
                unread, listener.unread = listener.unread, {}
                news = [(kinds[key], message) for key, message in unread.items() if sent.get(key) != message]
                sent |= unread
                for item in news:
                    yield item
                if not news:
                    yield None
        finally:
            listener.ended = True
            for key in kinds:
                self._listeners.get(key, set()).discard(listener)

    def close(self) -> None:
        """Ends all listeners in a moment. Any thread may call this."""
        self._closed = True

    async def _run(self) -> None:
        settings, password = self._config.redis, self._config.secrets.redis
        try:
            with closing(Locator(settings, password)) as locator, suppress(redis.RedisError):
                url, checked = await asyncio.to_thread(locator.url), time.monotonic()
                client: Any = redis.asyncio.Redis.from_url(url, **client_options(settings, password), retry=None)
                async with client, client.pubsub() as channel:
                    while not self._closed and (self._joining or self._listeners):
                        await self._turn(client, channel)
                        if time.monotonic() - checked > _CHECK_SECONDS:
                            if await _replaced(client, url, locator):
                                break
                            checked = time.monotonic()
                    else:
                        if not self._closed:  # whoever comes while this connection closes gets a new one
                            self._task = None
        finally:
            if self._task is asyncio.current_task():
                self._end_all()

    def _end_all(self) -> None:
        for listener in {*self._joining}.union(*self._listeners.values()):
            listener.ended = True
            listener.woken.set()
        self._task, self._joining, self._listeners = None, [], {}

    async def _turn(self, client: Any, channel: Any) -> None:
        if joining := list(self._joining):
            await self._join(client, channel, joining)
            del self._joining[: len(joining)]
        deadline = time.monotonic() + _TURN_SECONDS
        while (left := deadline - time.monotonic()) > 0:
            self._pass_on(await channel.get_message(timeout=left))
        if idle := [key for key, own in self._listeners.items() if not own]:
            for key in idle:
                del self._listeners[key]
            await channel.unsubscribe(*idle)

    async def _join(self, client: Any, channel: Any, joining: list[_Listener]) -> None:
        keys = list(dict.fromkeys(key for each in joining for key in each.keys))
        await channel.subscribe(*keys)
        for key in keys:
            self._listeners.setdefault(key, set())
        confirmed = 0
        while confirmed < len(keys):  # subscribed before reading, so that nothing falls between
            if (notice := await channel.get_message(timeout=_CHECK_SECONDS)) is None or self._closed:
                raise redis.TimeoutError
            confirmed += notice["type"] == "subscribe"
            self._pass_on(notice)
        current = dict(zip(keys, await client.mget(keys), strict=True))
        for listener in (each for each in joining if not each.ended):
            listener.woken.set()
            for key in listener.keys:
                self._listeners[key].add(listener)
                if current[key]:
                    listener.take(key, current[key])

    def _pass_on(self, notice: dict[str, Any] | None) -> None:
        if notice and notice["type"] == "message":
            for listener in self._listeners.get(notice["channel"], ()):
                listener.take(notice["channel"], notice["data"])


async def _replaced(client: Any, url: str, locator: Locator) -> bool:
    """A former primary keeps its subscribers, and may never have news for them again."""
    with suppress(redis.ConnectionError):  # without its Sentinels, a primary still serves
        if await asyncio.to_thread(locator.url) != url:
            return True
    try:
        return is_replica(await client.execute_command("HELLO"))
    except redis.ResponseError:  # a proxy may not know the command
        return False
