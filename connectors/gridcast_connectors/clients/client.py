"""The subscriber for programs that act on forecasts: it gives `Outlook`s, and no expired one unless asked."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from datetime import datetime

import msgspec

from gridcast_connectors.clients.outlook import Expired, NoForecast, Outlook
from gridcast_connectors.clients.sending import add_to_redis, post, tick_of
from gridcast_connectors.clients.subscriber import Subscriber
from gridcast_connectors.stores.archive_requests import ArchiveRequests
from gridcast_schemas.errors import GridcastError, Unreachable
from gridcast_schemas.instants import parse_instant
from gridcast_schemas.messages import Scenarios
from gridcast_schemas.settings import check_kind


class Client(Subscriber):
    """Reads a running engine's newest forecasts from Redis, as `Outlook` objects, and sends it ticks.

    Use it in a program that acts on forecasts, such as a trader or a battery controller. `latest` and `subscribe`
    refuse an expired forecast unless told otherwise. A client also has all methods of `Subscriber`. Delivery is at most
    once: a slow reader skips forecasts, so read the bus to get every one.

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
        If Redis cannot be reached or refuses the credentials. The client connects when it is made.

    Examples
    --------
    This needs a running engine. `Outlook` has examples that need none.

    >>> from gridcast_connectors import Client
    >>> with Client("redis://127.0.0.1:6390") as client:  # doctest: +SKIP
    ...     risk = client.latest("hub").probability_above(300)
    """

    def latest(self, stream: str, *, allow_expired: bool = False) -> Outlook:
        """Returns a stream's newest forecast.

        Parameters
        ----------
        stream : str
            The stream's id.
        allow_expired : bool, default False
            Whether to return a forecast whose last step has ended. Redis keeps such a forecast only if it was made from
            replayed ticks, and then for one horizon.

        Returns
        -------
        Outlook
            The forecast that was issued last.

        Raises
        ------
        NoForecast
            If the stream has had no forecast, or has been retired.
        Expired
            If the newest forecast has expired and `allow_expired` is false, or if Redis has dropped that forecast. This
            is a subclass of `NoForecast`.
        GridcastError
            If Redis cannot be reached.

        Examples
        --------
        >>> from gridcast_connectors import Client
        >>> with Client() as client:  # doctest: +SKIP
        ...     low = client.latest("roof-a").quantile(0.1)
        """
        if (message := self._store.forecast(stream)) is not None:
            return Outlook.decode(message, allow_expired=allow_expired)
        if self._store.newest_issue(stream) < 0:
            raise NoForecast(f"there has been no forecast of {stream!r}")
        raise Expired(f"the last forecast of {stream!r} has expired, and Redis has dropped it")

    def archived(self, stream: str, issued_at: datetime | str) -> Outlook:
        """Returns a past forecast as it was published, from the archive of the running engine.

        Parameters
        ----------
        stream : str
            The stream's id.
        issued_at : datetime or str
            The forecast's exact issue time, with a zone. Text is ISO 8601, such as `2026-06-01T10:00:00Z`.

        Returns
        -------
        Outlook
            The forecast, expired or not. If a reset led to several with this issue time, the first that was published.

        Raises
        ------
        NoForecast
            If the archive has no forecast with this issue time. The message names the nearest ones that it has.
        GridcastError
            If the time has no zone, Redis or the engine does not answer, or the archive is too far behind to tell.

        Examples
        --------
        >>> from gridcast_connectors import Client
        >>> with Client() as client:  # doctest: +SKIP
        ...     said = client.archived("hub", "2026-06-01T10:00:00Z").to_frame()
        """
        return Outlook.decode(self._from_archive(stream, issued_at, scenarios=False), allow_expired=True)

    def archived_scenarios(self, stream: str, issued_at: datetime | str) -> Scenarios:
        """Returns the scenarios of a past forecast, from an archive with `scenarios = true`.

        Parameters
        ----------
        stream : str
            The stream's id.
        issued_at : datetime or str
            The forecast's exact issue time, with a zone.

        Returns
        -------
        Scenarios
            As they were published.

        Raises
        ------
        NoForecast
            If the archive has none with this issue time.
        GridcastError
            As for `archived`, or if the archive does not keep scenarios.

        Examples
        --------
        >>> from gridcast_connectors import Client
        >>> with Client() as client:  # doctest: +SKIP
        ...     paths = client.archived_scenarios("hub", "2026-06-01T10:00:00Z").paths
        """
        try:
            return msgspec.json.decode(self._from_archive(stream, issued_at, scenarios=True), type=Scenarios)
        except msgspec.DecodeError:
            raise GridcastError("the engine is of an earlier release, which archives no scenarios") from None

    def _from_archive(self, stream: str, issued_at: datetime | str, scenarios: bool) -> bytes:
        reply = ArchiveRequests(self._redis).ask(stream, parse_instant(issued_at, "issued_at"), scenarios)
        if reply.message is None:
            raise (NoForecast if reply.missing else Unreachable)(reply.problem)
        return reply.message

    def subscribe(self, stream: str, *, allow_expired: bool = False, patience: float = 60.0) -> Iterator[Outlook]:
        """Yields a stream's current forecast and then each newer one, without end.

        The iterator blocks until there is a forecast, and carries on across restarts of Redis. Issue times only rise,
        but some forecasts may be skipped.

        Parameters
        ----------
        stream : str
            The stream's id. A stream that does not exist yet is waited for.
        allow_expired : bool, default False
            Whether to yield forecasts that have expired by the time they are read, as those of replayed ticks have.
        patience : float, default 60.0
            How long Redis may be away before the iterator gives up, in seconds.

        Yields
        ------
        Outlook
            Each forecast, in order of issue.

        Raises
        ------
        GridcastError
            While iterating, once Redis has been away for longer than `patience`.

        Examples
        --------
        >>> from gridcast_connectors import Client
        >>> with Client() as client:  # doctest: +SKIP
        ...     for outlook in client.subscribe("hub"):
        ...         print(outlook.to_frame())
        """
        outlooks = map(Outlook, self.follow(stream, patience))
        return (outlook for outlook in outlooks if allow_expired or not outlook.expired)

    def send(
        self,
        stream: str,
        value: float | None,
        time: datetime | str | None = None,
        *,
        kind: str,
        url: str | None = None,
        token: str | None = None,
        extra: Mapping[str, float | None] | None = None,
        known_at: datetime | str | None = None,
        revised: bool = False,
    ) -> None:
        """Sends one tick, and returns once the bus has it.

        The tick goes straight into Redis Streams, where the engine may still reject it: `gridcast rejects` shows why.
        With `url` it goes through the engine's HTTP port, which an engine on Kafka needs.

        Parameters
        ----------
        stream : str
            The stream's id.
        value : float or None
            In the stream's unit. None or NaN says that the measurement is missing.
        time : datetime or str, optional
            The tick's time, with a zone. Text is ISO 8601, such as `2026-06-01T10:00:00Z`. It is now unless given.
        kind : str
            The stream's kind: `irradiance`, `price`, `pv`, `wind` or `load`.
        url : str, optional
            The HTTP port of an engine with `accept_ticks = true`, such as `http://127.0.0.1:8000`.
        token : str, optional
            The write token of that port, if it has one.
        extra : mapping of str to float, optional
            The known inputs at `time`, by name, which may lie ahead. With them, a `value` of None says nothing.
        known_at : datetime or str, optional
            When the inputs became known, with a zone. No forecast from before then uses them.
        revised : bool, optional
            Whether the value replaces an earlier one for `time`, or fills a gap, within the stream's `window`.

        Raises
        ------
        GridcastError
            If an argument is not valid, the HTTP port refuses the tick, a server cannot be reached, or the engine's bus
            is Kafka and there is no `url`. It is safe to send again with the same `time`, since a repeat is dropped.

        Examples
        --------
        >>> from gridcast_connectors import Client
        >>> with Client() as client:  # doctest: +SKIP
        ...     client.send("house", 0.42, kind="load")
        ...     client.send("hub", 87.5, "2026-06-01T10:05:00Z", kind="price")
        ...     client.send("house", None, "2026-06-02T12:00:00Z", kind="load", extra={"temperature": 21.5})
        """
        check_kind(kind, "send")
        tick = tick_of(stream, value, time, extra, known_at, revised)
        if url is None:
            add_to_redis(self._redis, kind, tick)
        else:
            post(url, token, kind, tick)
