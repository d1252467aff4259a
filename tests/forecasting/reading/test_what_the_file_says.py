"""A row's own from and to, a unit in the cell, a meter's stamps, and misleading ids and names. All are made up."""

import json
from datetime import UTC, datetime, timedelta
from itertools import groupby, pairwise

import numpy as np
import pytest

from gridcast.reading.by_id import readers_by_id
from gridcast.reading.options import ReadOptions
from gridcast_schemas.errors import GridcastError
from tests.rig.exports import assert_reads_as, intervals, written
from tests.rig.layouts import meter_stamp, utc

ZONE = "Europe/London"
SERIES = intervals("2024-07-14", ZONE, 15)


def tariff(first_day, night=range(2, 12), days=6):
    """The half hours of a night rate and a day rate, and a row for each spell of one rate."""
    halves = [i._replace(value=7.5 if i.by_clock in night else 31.0) for i in intervals(first_day, ZONE, 30, days)]
    spells = [list(some) for _, some in groupby(halves, lambda i: i.value)]
    return halves, [spell[0]._replace(end=spell[-1].end) for spell in spells]


RATES = {
    "named": ("valid_from,valid_to,rate", "{i.start:%FT%T%z},{i.end:%FT%T%z},{i.value}"),
    "on the wall clock": ("from,to,rate", "{i.start:%F %R},{i.end:%F %R},{i.value}"),
    "in another language": ("alku,loppu,hinta", "{i.start:%FT%T%z},{i.end:%FT%T%z},{i.value}"),
    "epochs": ("a,b,rate", lambda i: f"{i.start.timestamp():.0f},{i.end.timestamp():.0f},{i.value}"),
    "in four columns": ("From day,From time,To day,To time,rate", "{i.start:%F,%R},{i.end:%F,%R},{i.value}"),
    "the same in reverse": ("rate,To time,To day,From time,From day", "{i.value},{i.end:%R,%F},{i.start:%R,%F}"),
    "a range": ("period,rate", "{i.start:%F %R} - {i.end:%F %R},{i.value}"),
}


@pytest.mark.parametrize("form", RATES)
@pytest.mark.parametrize("first_day", ["2024-03-28", "2024-10-24"])
@pytest.mark.parametrize("order", [1, -1])
def test_rates_of_uneven_length_become_even_steps(read, form, first_day, order):
    halves, rows = tariff(first_day)
    assert_reads_as(read(written(*RATES[form], rows[::order]), timezone=ZONE, kind="price"), halves)


def test_rates_of_one_length_are_cut_if_granules_of_that_length_would_mix_them(read):
    halves, rows = tariff("2024-01-10", night=range(16, 40))
    assert_reads_as(read(written(*RATES["named"], rows[1:-1]), kind="price"), halves[15:-9])


def test_a_rate_may_last_for_weeks_and_the_last_have_no_end(read):
    rows = [("2024-01-01", "2024-01-20", 5), ("2024-01-20", "2024-01-22", 6), ("2024-01-22", None, 7)]
    records = [{"from": f"{a}T00:00Z", "to": b and f"{b}T00:00Z", "price": price} for a, b, price in rows]
    reading = read(json.dumps(records), kind="price")
    assert reading.ticks.values.tolist() == [5] * 19 * 24 + [6] * 48 + [7] * 48
    assert "has no end, and is taken to last 2d" in reading.notes[0]


@pytest.mark.parametrize(
    ("name", "options", "each"), [("kW", {}, 8), ("use (kWh)", {}, 2), ("use", {"sampling": "energy"}, 2)]
)
def test_a_long_row_of_energy_is_shared_out_and_one_of_power_is_not(read, name, options, each):
    rows = [*SERIES[:40], SERIES[40]._replace(end=SERIES[43].end, value=8), *SERIES[44:]]
    reading = read(written(f"from,to,{name}", RATES["named"][1], rows), kind="load", **options)
    assert_reads_as(reading, [i._replace(value=each) if i in SERIES[40:44] else i for i in SERIES])


@pytest.mark.parametrize("form", ["named", "on the wall clock"])
def test_daily_rows_stay_days_through_a_clock_change(read, form):
    days = [list(some) for _, some in groupby(intervals("2024-10-10", ZONE, days=30), lambda i: i.start.date())]
    rows = [day[0]._replace(end=day[-1].end) for day in days]
    assert_reads_as(read(written(*RATES[form], rows), timezone=ZONE, kind="price"), rows)


def test_rows_that_jitter_are_left_as_they_are(read):
    start = datetime(2024, 1, 1, tzinfo=UTC)
    bounds = [start + timedelta(seconds=900 * step + step % 3) for step in range(60)]
    rows = [SERIES[0]._replace(start=a, end=b) for a, b in pairwise(bounds)]
    assert_reads_as(read(written(*RATES["named"], rows)), rows)


def watts(cells):
    return "time,House\n" + "".join(f'{utc(i.end)},"{cell}"\n' for i, cell in zip(SERIES, cells, strict=False))


@pytest.mark.parametrize(
    ("cells", "options", "values"),
    [
        (["1.25 kW", "700 W", "-2kW", "500 mW", "0", "", "1.5 MW"], {}, [1250, 700, -2000, 0.5, 0, np.nan, 1.5e6]),
        (["1,25 kW", "700 W", "2,5 kW"], {}, [1250, 700, 2500]),
        (["1.25 kW", "3.5 kW", "2 kW"], {}, [1.25, 3.5, 2]),
        (["250 W", "700 W", "1.5 kW"], {"unit": "kW"}, [0.25, 0.7, 1.5]),
        (["980 W/m²", "1.02 kW/m²", "7 W/m2"], {"kind": "irradiance"}, [980, 1020, 7]),
        (["12.5 €/MWh", "-3 €/MWh", "4 €/MWh"], {}, [12.5, -3, 4]),
    ],
)
def test_a_unit_in_the_cell(read, cells, options, values):
    assert read(watts(cells), **options).ticks.values == pytest.approx(values, nan_ok=True)


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["1 kW", "2 kWh", "3 kW"], "line 3: this value is in kWh, and others are in kW"),
        (["1 kW", "200 W", "3"], "line 4: this value has no unit"),
        (["1 kW", "2 kW", "3 horses"], "line 4: the value '3 horses' is not a number"),
    ],
)
def test_units_that_do_not_convert_are_refused(read, cells, cause):
    with pytest.raises(GridcastError, match=cause):
        read(watts(cells))


def test_a_column_of_units_counts_where_it_changes(read):
    content = written("time,value,unit", lambda i: f"{utc(i.end)}," + ("2,kW" if i.count % 2 else "500,W"), SERIES)
    assert read(content).ticks.values[:2].tolist() == [2000, 500]
    assert read(content.replace(",W", ",kW"), unit="MW").ticks.values[:2].tolist() == [2, 500]


@pytest.mark.parametrize("first_day", ["2020-07-01", "2024-03-30", "2024-10-26", "2025-01-02"])
@pytest.mark.parametrize("letter", [True, False])
def test_a_meters_stamps(read, first_day, letter):
    series = intervals(first_day, "Europe/Amsterdam", 15)
    content = written("timestamp,power", lambda i: f"{meter_stamp(i.end, letter)},{i.value}", series)
    assert_reads_as(read(content, timezone="Europe/Amsterdam"), series)


def test_the_letter_tells_the_repeated_hour_in_any_order_and_needs_a_zone(read):
    series = intervals("2024-10-27", "Europe/Amsterdam", 15, 1)[10:]
    content = written(
        "timestamp,power", lambda i: f"{meter_stamp(i.end)},{i.value}", sorted(series, key=lambda i: i.value % 3)
    )
    assert_reads_as(read(content, timezone="Europe/Amsterdam"), series)
    with pytest.raises(GridcastError, match=r"S or W.*--timezone"):
        read(content)


@pytest.mark.parametrize("form", ["%d%m%Y%H%M", "%y%m%d%H%M%S000"])
@pytest.mark.parametrize("year", [2023, 2024])
def test_digits_that_would_be_in_the_seventies_are_refused(read, form, year):
    with pytest.raises(GridcastError, match=r"line 2: .* would be in 197\d as a count since 1970"):
        read(written("time,power", lambda i: f"{i.end.replace(year).strftime(form)},{i.value}", SERIES))


@pytest.mark.parametrize("per_second", [1, 1000])
def test_a_true_count_from_the_seventies_is_read(read, per_second):
    series = intervals("1977-12-11", "UTC")
    content = written("time,value", lambda i: f"{i.end.timestamp() * per_second:.0f},{i.value}", series)
    assert_reads_as(read(content), series)


@pytest.mark.parametrize("ids", [["north", "#12"], ["#1", "#2"], ["grid|feed"], ["a;b", "c;d"], ["12", "#12"]])
def test_an_id_is_text(tmp_path, ids):
    content = written(
        "# Made up\nid,time,value", lambda i: "\n".join(f"{each},{utc(i.end)},{i.value}" for each in ids), SERIES
    )
    (tmp_path / "ids.csv").write_text(content + "# The end\n")
    readers = dict(readers_by_id(tmp_path / "ids.csv", ReadOptions(), "id"))
    assert list(readers) == ids
    for reader in readers.values():
        assert_reads_as(reader(ReadOptions()), SERIES)


def test_a_row_that_is_commented_out_stays_out_with_a_note(read):
    content = written("site,time,value", lambda i: "#" * (i is SERIES[9]) + f"north,{utc(i.end)},{i.value}", SERIES)
    reading = read(content)
    assert_reads_as(reading, SERIES[:9] + SERIES[10:])
    assert "1 rows that begin with # were left out as comments, first at line 11" in reading.notes[0]


@pytest.mark.parametrize(
    ("names", "wanted"),
    [
        ("Reactive energy,Active energy", "Active"),
        ("Reactive power (kvar),Power (kW)", "Power"),
        ("sellPriceAdjustment,systemSellPrice", "System Sell Price"),
    ],
)
def test_a_name_finds_its_column_beside_a_like_one(read, names, wanted):
    assert_reads_as(read(written(f"time,{names}", "{i.end:%FT%T%z},0,{i.value}", SERIES), value_column=wanted), SERIES)


def test_a_name_that_fits_two_columns_of_numbers_is_refused(read):
    content = written("time,systemSellPrice,sellPriceAdjustment", "{i.end:%FT%T%z},{i.value},0", SERIES)
    with pytest.raises(GridcastError, match="fits several columns: 'systemSellPrice', 'sellPriceAdjustment'"):
        read(content, value_column="Sell")
    assert_reads_as(read(content.replace(",0\n", ",none made\n"), value_column="Sell"), SERIES)
