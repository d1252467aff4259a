"""What a stored stream gives up when one of its settings changes. Each setting's field declares that."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cache
from typing import Literal, get_type_hints

Part = Literal["history", "model", "calibration", "scores", "scenarios"]

CONSEQUENCES: Mapping[Part, str] = {
    "history": "warms up again",
    "model": "refits on the history that it has",
    "calibration": "calibrates anew",
    "scores": "starts its scores anew",
    "scenarios": "learns anew how its steps move together",
}


class Resets:
    """The parts of a rolling and of a day-ahead stream that depend on a setting. All others go with the history."""

    def __init__(self, rolling: Iterable[Part] = (), *, day_ahead: Iterable[Part] = ()) -> None:
        self.rolling, self.day_ahead = tuple(rolling), tuple(day_ahead)


@cache
def resets_of(settings: type, day_ahead: bool) -> Mapping[str, tuple[Part, ...]]:
    """By the name of each field of this class that resets anything: what it resets."""
    found = {}
    for name, hint in get_type_hints(settings, include_extras=True).items():
        for each in getattr(hint, "__metadata__", ()):
            if isinstance(each, Resets) and (parts := each.day_ahead if day_ahead else each.rolling):
                found[name] = parts
    return found


def in_words(parts: Iterable[Part]) -> str:
    """What a stream does that has given up these parts."""
    lost = set(parts)
    *others, last = [text for part, text in CONSEQUENCES.items() if part in lost]
    if "history" in lost:
        return CONSEQUENCES["history"]
    return f"{', '.join(others)} and {last}" if others else last
