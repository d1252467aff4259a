"""Who may use the HTTP port, and for which streams."""

from __future__ import annotations

import base64
import binascii
import hmac
import re
from typing import NamedTuple

from fastapi import HTTPException, Request

from gridcast_schemas.config import Config
from gridcast_schemas.hosts import is_loopback
from gridcast_schemas.names import SHADOW_SUFFIX
from gridcast_schemas.patterns import matches


class Scope(NamedTuple):
    """The streams that a request may read or write: those that match any of the `patterns`, or with None all."""

    patterns: tuple[str, ...] | None = None

    @property
    def whole(self) -> bool:
        """Whether it is the operator's, who also sees the engine itself."""
        return self.patterns is None

    def allows(self, stream: str) -> bool:
        """A shadow goes with its stream."""
        first = stream.removesuffix(SHADOW_SUFFIX)
        return self.patterns is None or any(matches(pattern, first) for pattern in self.patterns)

    def demand(self, stream: str) -> None:
        """Refuses an id by the patterns alone, so the answer does not tell whether there is such a stream."""
        if not self.allows(stream):
            raise HTTPException(403, "this token does not open that stream")


def check_host(request: Request, config: Config) -> None:
    """A page whose own name has been pointed at this machine shows in `Host`."""
    host, http = _host(request), config.http
    names = (http.host, f"[{http.host}]", *http.hosts)
    if http.hosts and not (is_loopback(host) or any(matches(name.lower(), host) for name in names)):
        raise HTTPException(421, "this port does not answer to that Host; see hosts under [http]")


def read_scope(request: Request, config: Config) -> Scope:
    """What a request may read. Raises 401 without a token that reads."""
    given = _presented_token(request)
    if not config.secrets.http or _same(given, config.secrets.http):
        return Scope()
    if (name := _named_token(given, config)) and config.tokens[name].read:
        return Scope(config.tokens[name].read)
    # To the dashboard's refreshes, a browser would answer with a sign-in box that closes when the refresh gives up.
    challenge = "Bearer" if request.headers.get("x-requested-with") == "dashboard" else 'Basic realm="gridcast"'
    raise HTTPException(401, "a token is needed", {"WWW-Authenticate": challenge})


def write_scope(request: Request, config: Config) -> Scope:
    """What a request may write.

    Any page that the user has open can make the browser post to loopback, and so must be told from a program. A browser
    names the page in `Origin`, and sends JSON to another site only with a consent that is never given.
    """
    headers = request.headers
    if "origin" in headers or "sec-fetch-site" in headers:
        raise HTTPException(403, "a web page may not send ticks")
    if not (config.secrets.http_write or config.tokens):
        if not is_loopback(_host(request)):
            raise HTTPException(
                403, "without a write token, ticks must be addressed to localhost or a loopback address"
            )
        return Scope()
    # Never as a password, which a browser would remember and send by itself.
    scheme, _, written = headers.get("authorization", "").partition(" ")
    given = written.encode("latin-1") * (scheme.lower() == "bearer")
    if config.secrets.http_write and _same(given, config.secrets.http_write):
        return Scope()
    if (name := _named_token(given, config)) and config.tokens[name].write:
        return Scope(config.tokens[name].write)
    raise HTTPException(401, "the write token is needed, as a bearer token", {"WWW-Authenticate": "Bearer"})


def _host(request: Request) -> str:
    return re.sub(r"\.?(:\d+)?\Z", "", request.headers.get("host", ""), count=1).lower()


def _same(given: bytes, token: str) -> bool:
    return hmac.compare_digest(given, token.encode())


def _named_token(given: bytes, config: Config) -> str | None:
    found = [name for name, token in config.secrets.tokens.items() if _same(given, token)]
    return found[0] if found else None


def _presented_token(request: Request) -> bytes:
    """The request's token: a bearer token, or the password that a browser asks for."""
    scheme, _, credentials = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() != "basic":
        return credentials.encode("latin-1")
    try:
        return base64.b64decode(credentials).partition(b":")[2]
    except (binascii.Error, ValueError):
        return b""
