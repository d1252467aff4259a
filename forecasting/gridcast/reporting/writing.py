"""Writes results so that none is ever left half done."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from gridcast_schemas.errors import GridcastError


def write_results(folder: Path, name: str, figures: Any, page: str) -> None:
    """The figures as JSON under this name, and the page as report.html."""
    with replacing(folder / name) as data, replacing(folder / "report.html") as report:
        data.write(json.dumps(figures, indent=1, allow_nan=False).encode() + b"\n")
        report.write(page.encode(errors="replace"))


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """An interrupted run leaves an earlier run's file whole."""
    partial = path.with_name(path.name + ".partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                yield file
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise GridcastError(f"cannot write {path}: {error.strerror}") from None
