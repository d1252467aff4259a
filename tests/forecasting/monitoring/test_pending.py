"""Waiting forecasts, against a dictionary that forgets nothing."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gridcast.monitoring.pending import Pending, PendingState, put, take
from gridcast.pipeline.formats import _pending


def as_square(published, leads):
    """As snapshots of formats 1 and 2 hold them."""
    rows, targets = np.zeros((leads, leads, 2), np.float32), np.full((leads, leads), -1)
    for (target, lead), row in published.items():
        rows[target % leads, lead - 1], targets[target % leads, lead - 1] = row, target
    return {"rows": rows.reshape(-1, 2), "targets": targets.ravel()}


@given(st.integers(1, 6), st.lists(st.tuples(st.sampled_from([1, 1, 1, 2, 3, 9]), st.booleans(), st.booleans())))
def test_each_outcome_meets_the_forecasts_made_for_it_through_gaps_nights_and_restarts(leads, steps):
    ring, published, number = Pending(leads, 2), {}, 0
    for step, forecasts, from_square in steps:
        saved = PendingState(**_pending(as_square(published, leads))) if from_square else ring.save()
        ring, number = Pending(leads, 2), number + step
        ring.load(saved)
        [rows], [found] = take([ring], np.array([number]))
        assert {lead + 1: rows[lead].tolist() for lead in np.flatnonzero(found)} == {
            lead: row for (target, lead), row in published.items() if target == number
        }
        if forecasts:
            made = {(number + lead, lead): [number, lead] for lead in range(1, leads + 1)}
            put([ring], np.array([number]), np.array([list(made.values())]))
            published |= made
