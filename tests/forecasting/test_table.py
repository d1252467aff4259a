import numpy as np
import pytest

from gridcast.table import Row, Table, located


def row_of(table, value):
    row = Row(table)
    row.declare("sums", np.zeros(2))
    row["sums"][0] += value
    return row


def test_rows_keep_their_numbers_as_the_table_grows_and_a_freed_one_starts_blank():
    table = Table()
    rows = [row_of(table, value) for value in range(1, 10)]
    freed = rows.pop(3).index
    rows.append(row_of(table, 100))
    assert rows[-1].index == freed
    found, places = located(rows)
    assert found["sums"][places, 0].tolist() == [1, 2, 3, 5, 6, 7, 8, 9, 100]


def test_rows_of_two_tables_or_two_shapes_are_refused():
    first = row_of(Table(), 1)
    with pytest.raises(ValueError, match="different tables"):
        located([first, row_of(Table(), 2)])
    with pytest.raises(ValueError, match="shape of their sums"):
        Row(first.table).declare("sums", np.zeros(3))
