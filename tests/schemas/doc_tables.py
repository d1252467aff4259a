"""The docs' tables that are made from the code. `make contracts` runs this, to renew them."""

import math
import re
from collections import defaultdict
from dataclasses import fields

from gridcast.monitoring import drift, level
from gridcast.postprocessing import bounds
from gridcast.quality import inputs
from gridcast.quality.thresholds import THRESHOLDS, Thresholds
from gridcast_actors.telemetry import health, lateness
from gridcast_schemas.durations import Duration
from gridcast_schemas.resets import in_words, resets_of
from gridcast_schemas.settings import StreamSettings
from tests.rig.engine import ROOT

PAGES = [ROOT / "docs/reference/checks.md", ROOT / "docs/configuration.md"]


def cell(value):
    if value is None or value == math.inf:
        return "none"
    if isinstance(value, tuple):
        return ", ".join(map(cell, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return str(value) if isinstance(value, Duration) else f"{value:g}"


def by_kind(values):
    """The commonest value, and then the kinds that differ from it."""
    kinds = defaultdict(list)
    for kind, value in values.items():
        kinds[cell(value)].append(kind)
    usual, *others = sorted(kinds, key=lambda value: -len(kinds[value]))
    return "; ".join([usual, *(f"{', '.join(kinds[value])}: {value}" for value in others)])


def thresholds():
    yield ["Check", "Threshold", "Value"]
    for field in fields(Thresholds):
        values = {kind: getattr(each, field.name) for kind, each in THRESHOLDS.items()}
        yield [f"`{field.metadata['check']}`", field.metadata["meaning"], by_kind(values)]


def bounds_():
    yield ["Kind", "Times the record", f"In the first {cell(Duration(bounds._YOUNG))}"]
    yield from ([kind, *map(cell, reach)] for kind, reach in bounds._REACH.items())


def alarms():
    yield ["Alarm", "Smoothed over, days", "Raised at, in usual deviations"]
    yield from ([f"`{each.alarm}`", cell(each.days), cell(each.limit)] for each in drift._SIGNALS)


def others():
    yield ["Of", "Threshold", "Value"]
    for of, meaning, value in (
        ("Drift alarms", "Share of its limit under which an alarm clears", drift._CLEAR),
        ("Drift alarms", "Days over which the usual deviation is learned", drift._BASELINE_DAYS),
        ("Drift alarms", "Days after the first model in which none is raised", drift._LEARNING_DAYS),
        ("`level`", "Share of the usual under which a day is low", level._LOW),
        ("`level`", "Low days in a row that raise it", level._DULL_DAYS),
        ("`level`", "The same where dull days are common", level._DULL_DAYS_IN_DULL_CLIMATE),
        ("`level`", "The same against an irradiance stream", level._DAYS_AGAINST_IRRADIANCE),
        ("`level`", "Earlier days that say what is usual", level._USUAL_DAYS),
        ("`level`", "The fewest that will do", level._FEWEST_USUAL_DAYS),
        ("`level`", "Days of like irradiance that say so", level._ALIKE_DAYS),
        ("`level`", "Share of the usual energy that a day's ticks must cover", level._LEAST_SEEN),
        ("`level`", "Share of the usual at which it clears", level._RECOVERED),
        ("`level`", "Days after which a low level is the new usual", level.STANDING_DAYS),
        ("`poor_skill`", "Errors over those of the reference", 1 - health.POOR_SKILL),
        (
            "`late_ticks`",
            "Share of recent ticks that are late, to begin and to end",
            (lateness._RAISED, lateness._CLEARED),
        ),
        ("`wild_input`", "Last week's ranges by which one value may leave that range", inputs._WILD),
        ("`wild_input`", "The same for all values at once", inputs._ALL_WILD),
        ("`wild_input`", "Times smaller than usual at which a varying input is in another unit", inputs._SHRUNK),
        ("`regime_change`", "Times the record, beyond which a median is flagged", bounds._DOUBTFUL),
        ("Bounds", "The time in which the record fades by half", Duration(bounds._HALF_LIFE)),
    ):
        yield [of, meaning, cell(value)]


def resets():
    yield ["What changed", "A rolling stream", "A day-ahead stream"]
    declared, names = [resets_of(StreamSettings, day_ahead) for day_ahead in (False, True)], defaultdict(list)
    for name in StreamSettings.__struct_fields__:
        if any(name in own for own in declared):
            words = tuple(in_words(own[name]).capitalize() if name in own else "Keeps all" for own in declared)
            names[words].append(f"`{name}`")
    yield from ([", ".join(own), *words] for words, own in names.items())


TABLES = {"thresholds": thresholds, "bounds": bounds_, "alarms": alarms, "others": others, "resets": resets}


def renewed(text):
    def table(match):
        header, *rows = TABLES[match[2]]()
        lines = ["| " + " | ".join(row) + " |" for row in (header, ["---"] * len(header), *rows)]
        return "\n\n".join([match[1], "\n".join(lines), "<!-- end -->"])

    return re.sub(r"(<!-- table: (\w+) -->).*?<!-- end -->", table, text, flags=re.DOTALL)


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(renewed(page.read_text()))
