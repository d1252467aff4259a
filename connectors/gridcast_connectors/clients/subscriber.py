"""Reads forecasts from Redis, for programs that act on the newest one."""

from __future__ import annotations

import time
from collections.abc import Iterator
from types import TracebackType
from typing import Any, Self

import msgspec

from gridcast_connectors.redis.access import RedisAccess
from gridcast_connectors.stores.latest import LatestStore
from gridcast_schemas.config import LOCAL, Config, RedisSettings
from gridcast_schemas.errors import GridcastError, Unreachable
from gridcast_schemas.messages import Forecast, Scenarios
from gridcast_schemas.names import Names
from gridcast_schemas.ticks import check_id

_RECHECK_SECONDS = 5.0
"""A connection can die unnoticed, so the forecast's key is also read after this long without an announcement."""
_RETRY_SECONDS = 0.5


def arguments_for(config: Config) -> dict[str, Any]:
    """The keyword arguments that connect a `Subscriber` or `Client` to the engine with this configuration."""
    redis = config.redis
    access = {"username": redis.username, "password": config.secrets.redis, "ca_file": redis.ca_file}
    access |= {"cert_file": redis.cert_file, "key_file": redis.key_file}
    return {"url": redis.address, "prefix": config.engine.prefix, "sentinels": redis.sentinels, **access}


class Subscriber:
    """Reads a running engine's newest forecasts and scenarios from Redis, as plain messages.

    This is `Client` without pandas and SciPy, for programs that must start fast. Delivery is at most once, and always
    forward in time: a slow reader skips forecasts, so read the bus to get every one. Use a subscriber in a `with`
    block, or call `close`.

    Parameters
    ----------
    url : str, default "local"
        The engine's Redis, such as `redis://HOST:PORT/0`, or `rediss://HOST:PORT/0` for TLS. `"local"` is the embedded
        server on its default port, `redis://127.0.0.1:6390`.
    prefix : str, default "gridcast"
        The engine's `[engine] prefix`.
    username, password : str, optional
        The credentials, if Redis asks for them.
    ca_file : str, optional
        The path of the certificates to trust for a `rediss://` URL.
    sentinels : str, optional
        Redis Sentinels as `HOST:PORT`, with commas between several. The host of `url` is then the name under which they
        know the primary, as in `redis://mymaster/0`.
    cert_file, key_file : str, optional
        The paths of a client certificate and its key, if Redis asks for one.

    Raises
    ------
    GridcastError
        If Redis cannot be reached or refuses the credentials. The subscriber connects when it is made.

    Examples
    --------
    This needs a running engine. `gridcast_schemas.messages` has examples of the messages that need none.

    >>> from gridcast_connectors import Subscriber
    >>> with Subscriber("redis://127.0.0.1:6390") as subscriber:  # doctest: +SKIP
    ...     for forecast in subscriber.follow("hub"):
    ...         print(forecast.issued_at, forecast.steps[0].median)
    """

    def __init__(
        self,
        url: str = LOCAL,
        *,
        prefix: str = "gridcast",
        username: str | None = None,
        password: str | None = None,
        ca_file: str | None = None,
        sentinels: str | None = None,
        cert_file: str | None = None,
        key_file: str | None = None,
    ) -> None:
        settings = RedisSettings(
            url, username=username, ca_file=ca_file, sentinels=sentinels, cert_file=cert_file, key_file=key_file
        )
        if problem := settings.sentinel_problem:
            raise GridcastError(problem)
        self._redis = RedisAccess(settings, password, Names(prefix))
        self._store = LatestStore(self._redis)

    def forecast(self, stream: str) -> Forecast | None:
        """Returns a stream's newest forecast, if Redis has one.

        Redis drops a forecast when its last step ends. A forecast of replayed ticks is already past when it is made,
        and is kept for one horizon, so check `expires_at` before acting.

        Parameters
        ----------
        stream : str
            The stream's id.

        Returns
        -------
        Forecast or None
            None if the stream has had no forecast, or Redis has dropped the last one.

        Raises
        ------
        GridcastError
            If Redis cannot be reached.

        Examples
        --------
        >>> with Subscriber() as subscriber:  # doctest: +SKIP
        ...     if forecast := subscriber.forecast("hub"):
        ...         low, high = forecast.steps[0].intervals["90"]
        """
        message = self._store.forecast(stream)
        return None if message is None else msgspec.json.decode(message, type=Forecast)

    def scenarios(self, stream: str) -> Scenarios | None:
        """Returns a stream's newest scenarios, if Redis has them.

        A new forecast can come between this call and a call of `forecast`. The two messages belong together if their
        `issued_at` is the same.

        Parameters
        ----------
        stream : str
            The stream's id.

        Returns
        -------
        Scenarios or None
            Weighted paths of shape (paths, steps), in the stream's unit. None if Redis has no forecast of the stream,
            or that forecast has no scenarios.

        Raises
        ------
        GridcastError
            If Redis cannot be reached.

        Examples
        --------
        >>> with Subscriber() as subscriber:  # doctest: +SKIP
        ...     if scenarios := subscriber.scenarios("hub"):
        ...         likeliest = scenarios.paths[0]
        """
        message = self._store.scenarios(stream)
        return None if message is None else msgspec.json.decode(message, type=Scenarios)

    def follow(self, stream: str, patience: float = 60.0) -> Iterator[Forecast]:
        """Yields a stream's current forecast and then each newer one, without end.

        The iterator blocks until there is a forecast, and carries on across restarts and failovers of Redis. Issue
        times only rise, but some forecasts may be skipped. Expiry is not checked; `Client.subscribe` does that.

        Parameters
        ----------
        stream : str
            The stream's id. A stream that does not exist yet is waited for.
        patience : float, default 60.0
            How long Redis may be away before the iterator gives up, in seconds.

        Yields
        ------
        Forecast
            Each forecast, in order of issue.

        Raises
        ------
        GridcastError
            Once Redis has been away for longer than `patience`.

        Examples
        --------
        >>> with Subscriber() as subscriber:  # doctest: +SKIP
        ...     first = next(subscriber.follow("hub", patience=10))
        """
        check_id(stream)
        newest, heard = None, time.monotonic()
        while True:
            try:
                for message in self._messages(stream):
                    heard = time.monotonic()
                    forecast = msgspec.json.decode(message, type=Forecast) if message else None
                    if forecast and (newest is None or forecast.issued_at > newest):
                        newest = forecast.issued_at
                        yield forecast
            except Unreachable:
                if time.monotonic() - heard > patience:
                    raise
                time.sleep(_RETRY_SECONDS)

    def _messages(self, stream: str) -> Iterator[bytes | None]:
        """Announcements and the key's content, for as long as one server is the primary."""
        with self._redis.client() as client, client.pubsub() as channel:
            channel.subscribe(self._redis.names.forecast_key(stream))
            while self._redis.primary.client() is client:
                notice = channel.get_message(timeout=_RECHECK_SECONDS)
                announced = notice and notice["type"] == "message"
                yield notice["data"] if announced else self._store.forecast(stream)

    def close(self) -> None:
        """Closes the connections to Redis. Leaving a `with` block does the same."""
        self._redis.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()
