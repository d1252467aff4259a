"""One meter in several registers or phases. All rows here are made up."""

from datetime import timedelta

import numpy as np
import pytest

from gridcast.reading.history import read_history
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.settings import stream_settings
from tests.rig.exports import assert_reads_as, intervals, written
from tests.rig.layouts import utc

SERIES = intervals("2024-07-14", "UTC", 15)
PHASES = written("time,L1,L2,L3,Export", lambda i: f"{utc(i.end)},{i.value - 1},2,3,4", SERIES)
ALL = ["L1", "L2", "L3"]


def rate(i):
    return "Day" if 7 <= i.start.hour < 22 else "Night"


def registers(series):
    def rows(i):
        return f"{utc(i.end)},Offtake {rate(i)},{i.value + 1}\n{utc(i.end)},Injection {rate(i)},1"

    return written("time,Register,Volume", rows, series)


NET = {
    "where": ("Register=Offtake Day", "Register=Offtake Night"),
    "minus": ["Register=Injection Day", "Register=Injection Night"],
}


def test_columns_add_up_and_come_off(read):
    reading = read(PHASES, value_column=ALL, minus=["Export"])
    assert_reads_as(reading, SERIES)
    assert reading.value_column == "L1 + L2 + L3 - Export"


def test_a_column_that_is_named_twice_counts_once(read):
    assert set(read(PHASES, value_column=["L2", "l2"]).ticks.values) == {2}


def test_registers_that_take_turns_add_up(read):
    assert_reads_as(read(registers(SERIES), **NET), SERIES)


def test_a_register_may_be_blank_while_the_other_counts(read):
    content = written(
        "time,T1,T2", lambda i: f"{utc(i.end)}," + (f"{i.value}," if rate(i) == "Day" else f",{i.value}"), SERIES
    )
    assert_reads_as(read(content, value_column=["T1", "T2"]), SERIES)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (PHASES.replace(f"{SERIES[5].value - 1},2,", f"{SERIES[5].value - 1},,", 1), {"value_column": ALL}),
        (registers(SERIES).replace(f"{utc(SERIES[5].end)},Injection Night,1\n", ""), NET),
    ],
    ids=["a cell", "a row"],
)
def test_a_sum_that_lacks_a_part_is_missing_and_not_low(read, content, options):
    reading = read(content, **options)
    assert np.flatnonzero(np.isnan(reading.ticks.values)).tolist() == [5]
    assert "1 sums lack a part" in reading.notes[0]


def test_a_counter_that_is_silent_while_the_other_runs_keeps_its_reading(read):
    totals, rows = {"Day": 500, "Night": 900}, ["time,Register,kWh"]
    for i in SERIES:
        totals[rate(i)] += 2
        rows.append(f"{utc(i.end)},{rate(i)},{totals[rate(i)]}")
    values = read("\n".join(rows), where=("Register=Day", "Register=Night"), sampling="counter").ticks.values
    assert set(np.diff(values[28:])) == {2}


def test_daily_totals_cannot_be_taken_off_each_other(read):
    content = written("time,in,out", lambda i: f"{utc(i.end)},{i.count},{i.count / 4}", SERIES)
    with pytest.raises(GridcastError, match="'in' starts again after 2024-07-15T00:00"):
        read(content, value_column="in", minus=["out"], sampling="counter")


def test_phases_with_stamps_of_their_own_add_up_only_if_they_hold(read):
    def rows(i):
        return f"a,{utc(i.end)},{i.value}\nb,{utc(i.end + timedelta(seconds=1))},100"

    content, where = written("entity_id,time,state", rows, SERIES), ("entity_id=a", "entity_id=b")
    with pytest.raises(GridcastError, match=r"have different stamps.*--sampling hold"):
        read(content, where=where)
    expected = [i.value + 100 for i in SERIES]
    assert read(content, where=where, sampling="hold").ticks.values[1::2].tolist() == expected
    assert read(content.replace("time", "last_changed"), where=where).ticks.values[1::2].tolist() == expected


def test_parts_are_brought_to_one_unit(read):
    content = written("time,Import (kWh),Export (Wh)", lambda i: f"{utc(i.end)},{i.value + 0.5},500", SERIES)
    assert_reads_as(read(content, value_column="Import", minus=["Export"]), SERIES)


HOURS_BESIDE = written("time,a,b", lambda i: f"{utc(i.end)},1," + ("" if i.end.minute else "4"), SERIES)


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (PHASES.replace("L1,L2", "P (kW),Q (kvar)"), {"value_column": ["P", "Q"]}, "is in kW and 'Q .kvar.' in kvar"),
        (HOURS_BESIDE, {"value_column": ["a", "b"]}, "intervals of different lengths"),
        (PHASES, {"value_column": ALL, "minus": ["L2"]}, "'L2' is both added and taken off"),
        (registers(SERIES), {"where": ("Register=Offtake Day", "Register=Oftake Night")}, "no row has Register=oftake"),
        (registers(SERIES), {"minus": ["Register=Injection Day"]}, "needs rows to be taken from"),
    ],
    ids=range(5),
)
def test_what_does_not_add_up_is_refused(read, content, options, cause):
    with pytest.raises(GridcastError, match=cause):
        read(content, **options)


def test_a_history_may_be_a_sum(tmp_path):
    (tmp_path / "h.csv").write_text(PHASES)
    table = {"kind": "load", "history": str(tmp_path / "h.csv"), "history_column": ALL, "history_minus": ["Export"]}
    assert read_history(stream_settings(table), print).ticks.values.tolist() == [i.value for i in SERIES]
