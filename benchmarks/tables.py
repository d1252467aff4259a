"""Results as Markdown tables, ready for the docs."""

from __future__ import annotations

from collections.abc import Sequence


def print_markdown(header: Sequence[object], rows: Sequence[Sequence[object]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(map(str, row)), "|")
    print(flush=True)
