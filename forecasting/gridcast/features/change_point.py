"""Finds the day on which a load's daily shape changed for good, as when a site gets a charger or a new shift."""

from __future__ import annotations

import numpy as np

from gridcast.arrays import Array

WEEK = 7
"""The fewest days before a change, and since it."""
_MOST = 0.7
"""Five days in seven are over this share."""
_APART = 0.7
"""In states: about a factor of two."""


def days_since_change(days: Array) -> int:
    """How many of the newest of these (days, slots) states follow a lasting change. All of them, if there is none.

    It is one if, at some time of day, most days since then lie far beyond every day before it. It is over once the
    newest day does not, though the same weekday did a week earlier.
    """
    splits = np.arange(WEEK, len(days) - WEEK + 1)
    since = (np.arange(len(days)) >= splits[:, None])[..., None]
    seen = ~np.isnan(days)
    seen_before, seen_since = (seen & ~since).sum(axis=1), (seen & since).sum(axis=1)
    judged = np.minimum(seen_before, seen_since) >= WEEK
    changed = np.zeros(len(splits), bool)
    for signed in (days, -days):
        highest_before = np.fmax.accumulate(signed)[splits - 1, None]
        beyond = signed > highest_before + _APART
        slots = judged & (beyond.sum(axis=1) > _MOST * seen_since)
        newest, week_ago = ((beyond[:, day] & slots & seen[-1]).sum(axis=1) for day in (-1, -1 - WEEK))
        changed |= slots.any(axis=1) & (2 * newest >= week_ago)
    return len(days) - int(splits[changed].max(initial=0))
