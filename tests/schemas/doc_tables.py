"""The docs' tables that are made from the code. `make contracts` runs this, to renew them."""

import math
import re
from collections import defaultdict
from dataclasses import fields

from gridcast.quality.thresholds import THRESHOLDS, Thresholds
from gridcast_schemas.durations import Duration
from gridcast_schemas.resets import in_words, resets_of
from gridcast_schemas.settings import StreamSettings
from tests.rig.engine import ROOT

PAGES = [ROOT / "docs/reference/checks.md", ROOT / "docs/configuration.md"]


def cell(value):
    if value is None or value == math.inf:
        return "-"
    if isinstance(value, tuple):
        return ", ".join(map(cell, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return str(value) if isinstance(value, Duration) else f"{value:g}"


def thresholds():
    yield ["Check", "Threshold", *THRESHOLDS]
    for field in fields(Thresholds):
        values = [cell(getattr(each, field.name)) for each in THRESHOLDS.values()]
        yield [f"`{field.metadata['check']}`", field.metadata["meaning"], *values]


def resets():
    yield ["What changed", "A rolling stream", "A day-ahead stream"]
    declared, names = [resets_of(StreamSettings, day_ahead) for day_ahead in (False, True)], defaultdict(list)
    for name in StreamSettings.__struct_fields__:
        if any(name in own for own in declared):
            words = tuple(in_words(own[name]).capitalize() if name in own else "Keeps all" for own in declared)
            names[words].append(f"`{name}`")
    yield from ([", ".join(own), *words] for words, own in names.items())


def renewed(text):
    def table(match):
        header, *rows = {"thresholds": thresholds, "resets": resets}[match[2]]()
        lines = ["| " + " | ".join(row) + " |" for row in (header, ["---"] * len(header), *rows)]
        return "\n\n".join([match[1], "\n".join(lines), "<!-- end -->"])

    return re.sub(r"(<!-- table: (\w+) -->).*?<!-- end -->", table, text, flags=re.DOTALL)


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(renewed(page.read_text()))
