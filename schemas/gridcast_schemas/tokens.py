"""The `[tokens.NAME]` tables: HTTP tokens that may read or write some streams only."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from msgspec import Meta, Struct

from gridcast_schemas.errors import GridcastError
from gridcast_schemas.tables import checked_table, convert_table

Patterns = tuple[Annotated[str, Meta(min_length=1)], ...]


class TokenSettings(Struct, frozen=True):
    """One `[tokens.NAME]` table: where the token is kept, and the patterns of the ids that it opens."""

    token_env: str | None = None
    token_file: str | None = None
    read: Patterns = ()
    write: Patterns = ()


def read_tokens(document: Mapping[str, Any], folder: Path) -> dict[str, TokenSettings]:
    """The tokens by name. Raises `GridcastError` at the first problem."""
    tokens = {}
    for name, table in checked_table(document.get("tokens", {}), "[tokens]").items():
        where = f"[tokens.{name}]"
        token = tokens[name] = convert_table(checked_table(table, where, folder), TokenSettings, where)
        if (token.token_env is None) == (token.token_file is None):
            raise GridcastError(f"{where}: give either token_env or token_file")
        if not (token.read or token.write):
            raise GridcastError(f'{where}: say which streams it opens, as in read = ["{name}-*"], or with write')
    return tokens
