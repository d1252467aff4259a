"""The ways in which files arrange their values. A module in `providers` or `shapes` is a `Layout`, and is found here.

CONTRIBUTING.md shows how to add one.
"""

from __future__ import annotations

import importlib
import pkgutil
from functools import cache
from typing import Protocol, cast

from gridcast.reading.files.source import Source
from gridcast.reading.layouts import providers, shapes, time_rows
from gridcast.reading.options import ReadOptions
from gridcast.reading.table import Table


class Layout(Protocol):
    """What the module of a layout has."""

    NAME: str

    def read(self, source: Source, options: ReadOptions) -> Table | None:
        """The file's table, or None if it has another layout. Raises `GridcastError` if it has this one and is bad."""


@cache
def layouts() -> list[Layout]:
    """The layouts in the order in which they are asked. A provider's mark is surer than a shape, so it comes first."""
    return [
        cast(Layout, importlib.import_module(f"{folder.__name__}.{module.name}"))
        for folder in (providers, shapes)
        for module in pkgutil.iter_modules(folder.__path__)
    ]


def table_of(source: Source, options: ReadOptions) -> tuple[str, Table]:
    """The name of the file's layout, and its table. A file that no layout claims has a row for each time."""
    for layout in layouts():
        if table := layout.read(source, options):
            return layout.NAME, table
    return time_rows.NAME, time_rows.read(source, options)
