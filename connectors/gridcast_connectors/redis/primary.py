"""Finds Redis's primary, at a fixed URL or through Sentinels, and follows it across a failover."""

from __future__ import annotations

import math
import threading
import time
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from gridcast_schemas.config import RedisSettings

_CONNECT_SECONDS, _REPLY_SECONDS, _SENTINEL_SECONDS = 5, 30, 1
_CHECK_SECONDS = 1.0


def client_options(settings: RedisSettings, password: str | None) -> dict[str, Any]:
    """The login, timeout and TLS arguments that redis-py's blocking and asynchronous clients both take."""
    tls = {"ssl_ca_certs": settings.ca_file, "ssl_check_hostname": True}
    tls |= {"ssl_certfile": settings.cert_file, "ssl_keyfile": settings.key_file}
    return {
        "username": settings.username,
        "password": password,
        "protocol": 2,
        "socket_connect_timeout": _CONNECT_SECONDS,
        "socket_timeout": _REPLY_SECONDS,
        **(tls if settings.address.startswith("rediss:") else {}),
    }


def is_replica(hello: list[Any]) -> bool:
    """Whether a reply to HELLO is a replica's. Unlike ROLE and INFO, HELLO is open to every user."""
    return dict(zip(hello[::2], hello[1::2], strict=True)).get(b"role") == b"replica"


def _client_at(url: str, options: dict[str, Any]) -> Any:
    # Untyped, since redis-py's annotations allow for an asynchronous client at every call.
    # By default the client sends a command again when its reply is lost, which could repeat outputs.
    return redis.Redis.from_url(url, **options, retry=Retry(NoBackoff(), 0))


class Locator:
    """Says where the primary is: at the configured URL, or wherever the Sentinels have it under that URL's host."""

    def __init__(self, settings: RedisSettings, password: str | None) -> None:
        self._address, self._parts = settings.address, urlsplit(settings.address)
        patience = dict.fromkeys(("socket_connect_timeout", "socket_timeout"), _SENTINEL_SECONDS)
        self._login = client_options(settings, password) | patience
        # A Sentinel that has no password refuses a login, so one is given only when it is asked for.
        anonymous = self._login | {"username": None, "password": None}
        self._sentinels = {each: self._sentinel(each, anonymous) for each in settings.sentinel_addresses}
        self.has_sentinels = bool(self._sentinels)
        self.problems: list[str] = []
        """Why Sentinels gave no answer to the last call of `url`."""

    def _sentinel(self, address: str, options: dict[str, Any]) -> Any:
        return _client_at(f"{self._parts.scheme}://{address}", options)

    def url(self) -> str:
        """The primary's URL. Raises `redis.ConnectionError` if no Sentinel names one.

        All Sentinels are asked and the highest epoch wins, since one that was cut off still names the old primary.
        """
        if not self.has_sentinels:
            return self._address
        answers, problems = [], []
        for address in list(self._sentinels):
            try:
                answers.append(self._ask(address))
            except redis.AuthenticationError:
                problems.append(f"{address} wants another username or password")
            except redis.RedisError as error:
                problems.append(f"{address}: {' '.join(str(error).split()).rstrip('.')}")
        self.problems = problems
        if not answers:
            raise redis.ConnectionError(f"no Sentinel names its primary ({'; '.join(problems)})")
        _, host, port = max(answers)
        return self._parts._replace(netloc=f"[{host}]:{port}" if ":" in host else f"{host}:{port}").geturl()

    def _ask(self, address: str) -> tuple[int, str, int]:
        try:
            return self._answer(self._sentinels[address])
        except redis.AuthenticationError:
            self._sentinels[address] = self._sentinel(address, self._login)
            return self._answer(self._sentinels[address])

    def _answer(self, sentinel: Any) -> tuple[int, str, int]:
        # During a failover, only the second command has the address that belongs to the new epoch.
        name = self._parts.netloc
        epoch = sentinel.execute_command("SENTINEL", "MASTER", name)
        host, port = sentinel.execute_command("SENTINEL", "GET-MASTER-ADDR-BY-NAME", name) or (b"", 0)
        return int(epoch[epoch.index(b"config-epoch") + 1]), host.decode(), int(port)

    def close(self) -> None:
        """Closes the connections to the Sentinels."""
        for sentinel in self._sentinels.values():
            sentinel.close()


class Primary:
    """A redis-py client of the primary, which is replaced when that server has failed or lost its role.

    Any thread may use it. A URL that leads to a replica from the start is left alone, so that readers can use one.
    """

    def __init__(self, settings: RedisSettings, password: str | None) -> None:
        self.locator, self._options = Locator(settings, password), client_options(settings, password)
        self._wants_primary = self.locator.has_sentinels
        self._client: Any = None
        self._url, self._checked = "", -math.inf
        self._asking = threading.Lock()

    def client(self) -> Any:
        """The client to use for the next commands. It may raise redis-py's errors."""
        client = self._client
        if client is not None and time.monotonic() - self._checked > _CHECK_SECONDS:
            self._check(client)
            client = self._client
        if client is None:
            self._url = self.locator.url()
            client = self._client = _client_at(self._url, self._options)
            if not self._wants_primary:
                self._check(client)
        return client

    def drop(self, client: Any) -> None:
        """Gives `client` up, so that the next one looks the address up again. Commands under way are left to end."""
        if client is not None and client is self._client:
            self._client = None
            client.connection_pool.disconnect(inuse_connections=False)

    def _check(self, client: Any) -> None:
        """A demoted primary keeps its connections and answers reads, so no error would tell a reader of it."""
        self._checked = time.monotonic()
        if self.locator.has_sentinels and self._asking.acquire(blocking=False):
            threading.Thread(target=self._ask_sentinels, args=[client, self._url], daemon=True).start()
        try:
            replica = is_replica(client.execute_command("HELLO"))
        except redis.ResponseError:  # a proxy may not know the command
            return
        except redis.RedisError as error:
            self.drop(client)
            if self.locator.has_sentinels and isinstance(error, redis.ConnectionError):
                return
            raise
        self._wants_primary |= not replica
        if replica and self._wants_primary:
            self.drop(client)

    def _ask_sentinels(self, client: Any, url: str) -> None:
        """A primary that the Sentinels cannot reach never hears that it was replaced, and goes on taking writes."""
        try:
            with suppress(redis.RedisError, OSError, ValueError, AttributeError):  # also if closed meanwhile
                if self.locator.url() != url:
                    self.drop(client)
        finally:
            self._asking.release()

    def close(self) -> None:
        """Closes all connections."""
        if client := self._client:
            client.close()
        self.locator.close()
