"""The setting `include`: further files whose streams, feeds, places, tariffs and tokens join a configuration."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from gridcast_schemas.errors import GridcastError
from gridcast_schemas.tables import checked_table, path_in
from gridcast_schemas.text import read_toml

_SECTIONS = ("streams", "feeds", "weather", "tariffs", "tokens")


def with_included(document: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The document with the tables of its included files, whose paths are relative to their own file."""
    merged = {section: own for section, own in document.items() if section != "include"}
    origins = dict[tuple[str, str], Path]()
    for path in dict.fromkeys(_files(document.get("include", []), folder)):
        try:
            for section, tables in read_toml(path).items():
                if section not in _SECTIONS:
                    raise GridcastError(f"{section} belongs in the main file; this one may have {', '.join(_SECTIONS)}")
                own = merged[section] = dict(checked_table(merged.get(section, {}), f"[{section}]"))
                for name, table in checked_table(tables, f"[{section}]").items():
                    where = f"[{section}.{name}]"
                    if name in own:
                        raise GridcastError(f"{where} is in {origins.get((section, name), 'the main file')} too")
                    own[name], origins[section, name] = checked_table(table, where, path.parent), path
        except GridcastError as error:
            raise GridcastError(f"include: {path}: {error}") from None
    return merged


def _files(include: object, folder: Path) -> Iterator[Path]:
    if not (isinstance(include, list) and all(isinstance(each, str) and each for each in include)):
        raise GridcastError('include is a list of files, like ["sites/*.toml"], and stands before the first table')
    for written in include:
        start, star, rest = written.replace("\\", "/").partition("*")
        if not star:
            yield path_in(folder.absolute(), written)
            continue
        parents, slash, name = start.rpartition("/")
        root = path_in(folder.absolute(), parents + slash)
        if not root.is_dir():  # an empty folder may be a fleet with no site yet, but a missing one is a mistake
            raise GridcastError(f"include: there is no folder {root}")
        try:
            found = sorted(root.glob(name + star + rest))
        except ValueError as error:
            raise GridcastError(f"include: {written}: {error}") from None
        # Editors and Kubernetes keep hidden copies beside the files.
        yield from (each for each in found if not any(part[0] == "." for part in each.relative_to(root).parts))
