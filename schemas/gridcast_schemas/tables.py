"""Converts a table of settings to a type, with errors that name the setting."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import msgspec.inspect

from gridcast_schemas.durations import Duration
from gridcast_schemas.errors import GridcastError

T = TypeVar("T", bound=msgspec.Struct)

_SECRETS = ("password", "token", "write_token", "api_key")
_PATHS = ("data_dir", "ca_file", "cert_file", "key_file", "history", *(f"{name}_file" for name in _SECRETS))


def unknown_name(what: str, name: str, known: Iterable[str]) -> str:
    """The error text for a name that is not among `known`. It suggests the closest one, or else lists them all."""
    choices = sorted(known)
    close = difflib.get_close_matches(name.lower(), choices, n=1)
    hint = f"did you mean {close[0]!r}?" if close else f"choose from: {', '.join(choices) or 'none'}"
    return f"unknown {what} {name!r}; {hint}"


def error_at(where: str, problem: str) -> GridcastError:
    """The error for a problem in the table `where`, such as `[streams.hub]`. `where` may be empty."""
    return GridcastError(f"{where}: {problem}" if where else problem)


def convert_table(table: Mapping[str, Any], shape: type[T], where: str = "") -> T:
    """Converts a table to the struct `shape`. An unknown or bad setting raises a `GridcastError` that names it."""
    for name in table:
        if name not in shape.__struct_fields__:
            raise error_at(where, unknown_name("setting", name, shape.__struct_fields__))
    try:
        return msgspec.convert(dict(table), shape, dec_hook=lambda _, value: Duration.parse(value))
    except msgspec.ValidationError as error:
        problem = re.sub(r"(.*) - at `\$\.(.*)`", r"\2: \1", str(error))
        raise error_at(where, _wrong_choice(problem, shape) or problem.replace("`", "")) from None


def _wrong_choice(problem: str, shape: type) -> str | None:
    """Says what may be chosen, if the problem is a word that is not among a setting's choices."""
    found = re.fullmatch(r"(.*): Invalid enum value ['\"](.*)['\"]", problem)
    if not found:
        return None
    path, word = found.groups()
    choices = _choices(msgspec.inspect.type_info(shape), re.findall(r"[a-z_]+", path))
    return f"{path}: {unknown_name('value', word, choices)}"


def _choices(info: msgspec.inspect.Type, path: list[str]) -> list[str]:
    """The words that the field at the end of a path of names may have."""
    match info:
        case msgspec.inspect.LiteralType():
            return [str(each) for each in info.values]
        case msgspec.inspect.UnionType():
            return [word for each in info.types for word in _choices(each, path)]
        case msgspec.inspect.CollectionType():
            return _choices(info.item_type, path)
        case msgspec.inspect.StructType() if path:
            fields = [each for each in info.fields if each.encode_name == path[0]]
            return [word for each in fields for word in _choices(each.type, path[1:])]
    return []


def checked_table(table: object, where: str, folder: Path | None = None) -> dict[str, Any]:
    """Returns `table` if it is a TOML table, and raises `GridcastError` otherwise.

    With a `folder`, paths in the table are taken relative to that folder, and a password or token is refused.
    """
    if not isinstance(table, dict):
        raise GridcastError(f"{where} must be a table")
    if folder is None:
        return table
    for name in _SECRETS:
        if name in table:
            raise GridcastError(f"{where}: keep the {name} out of this file; give {name}_env or {name}_file")
    paths = {name: value for name, value in table.items() if name in _PATHS and isinstance(value, str)}
    return table | {name: str(path_in(folder, value)) for name, value in paths.items()}


def path_in(folder: Path, written: str) -> Path:
    """A path as a user wrote it, taken relative to `folder`. Backslashes and `~` are understood."""
    return folder / Path(written.replace("\\", "/")).expanduser()
