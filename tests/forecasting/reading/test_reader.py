"""Files as people save them. All rows here are made up."""

import gzip
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

from gridcast.reading.options import ReadOptions
from gridcast.reading.reader import read_series
from gridcast_schemas.errors import GridcastError

TIMES = pd.date_range("2025-03-11 22:00", periods=60, freq="1h", tz="UTC")
VALUES = [1234.5, -0.25, *(np.arange(58) * 1.5)]


def table(stamp="%Y-%m-%dT%H:%M:%SZ", header="time,value", separator=",", number=str, order=1):
    stamps = map(stamp, TIMES) if callable(stamp) else TIMES.strftime(stamp)
    rows = [f"{time}{separator}{number(value)}" for time, value in zip(stamps, VALUES, strict=True)]
    return "\n".join([header, *rows[::order]]) + "\n"


def german(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


def ends(reading):
    return [f"{datetime.fromtimestamp(each, UTC):%m-%d %H:%M}" for each in reading.labelled("end").seconds]


SAVED = {
    "clean": table(),
    "byte-order mark": table().encode("utf-8-sig"),
    "utf-16 tabs": table(header="time\tvalue", separator="\t").encode("utf-16"),
    "utf-16 unmarked": table().encode("utf-16-le"),
    "code page": table(header="Zeit,Preis in € für Süd").encode("cp1252"),
    "windows lines": table().replace("\n", "\r\n"),
    "old mac lines": table().replace("\n", "\r"),
    "gzip": gzip.compress(table().encode()),
    "decimal commas": table("%d.%m.%Y %H:%M", "Datum;Wert", ";", german),
    "thousands": table(number=lambda value: f'"{value:,}"'),
    "upper case": table().upper(),
    "lower case": table().lower(),
    "title": "Exported prices\nSite: North, block 2\n\n" + table(),
    "footer": table() + "Total,3713.75\n",
    "empty rows": table().replace("\n", "\n\n,\n"),
    "no header": table().partition("\n")[2],
    "newest first": table(order=-1),
    "american": table("%m/%d/%Y %I:%M %p"),
    "british": table("%d/%m/%y %H:%M"),
    "month names": table("%d-%b-%Y %H:%M"),
    "compact": table("%Y%m%d%H%M"),
    "two columns": table("%Y-%m-%d,%H:%M", "date,time,value"),
    "parts": table("%Y,%m,%d,%H,%M", "Year,Month,Day,Hour,Minute,value"),
    "offsets": table(lambda time: time.tz_convert("Asia/Kolkata").isoformat()),
    "zone in header": table(lambda time: f"{time.tz_convert('Etc/GMT+7'):%m/%d/%Y,%H:%M}", "DATE,MST,value"),
    "epoch seconds": table(lambda time: int(time.timestamp())),
    "epoch milliseconds": table(lambda time: int(time.timestamp() * 1000)),
    "spreadsheet days": table(lambda time: time.timestamp() / 86400 + 25569),
    "logger": '"TOA5","site","CR1000"\n"TIMESTAMP","Power"\n"TS","kW"\n"","Avg"' + table('"%Y-%m-%d %H:%M:%S"', ""),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_form_reads_like_the_clean_file(read, form):
    seconds, values = read(SAVED[form]).ticks
    assert seconds.tolist() == [time.timestamp() for time in TIMES]
    assert values.tolist() == VALUES


@pytest.mark.parametrize("suffix", ["parquet", "xlsx"])
def test_binary_formats_read_like_the_clean_file(tmp_path, suffix):
    frame, path = pd.DataFrame({"value": VALUES}, TIMES.tz_localize(None).rename("time")), tmp_path / f"f.{suffix}"
    (frame.to_parquet if suffix == "parquet" else frame.to_excel)(path)
    seconds, values = read_series(path, ReadOptions()).ticks
    assert (seconds.tolist(), values.tolist()) == ([time.timestamp() for time in TIMES], VALUES)


def test_ranges_with_a_zone_in_the_header_across_the_clock_change(read):
    hours = [(1, 2, 10), (2, 3, 11), (2, 3, "-"), (3, 4, 13)]
    rows = [f'"26.10.2025 0{a}:00 - 26.10.2025 0{b}:00","{value}"' for a, b, value in hours]
    reading = read("\n".join(['"MTU (CET/CEST)","Price [EUR/MWh]"', *rows]))
    assert ends(reading) == ["10-26 00:00", "10-26 01:00", "10-26 02:00", "10-26 03:00"]
    assert np.isnan(reading.ticks.values).tolist() == [False, False, True, False]


def test_one_day_of_ranges_with_zones_in_the_stamps_and_a_bar_in_a_quoted_cell(read):
    ranges = [
        ("01:45:00", "02:00:00 (CEST)"),
        ("02:45:00 (CEST)", "02:00:00 (CET)"),
        ("02:00:00 (CET)", "02:15:00 (CET)"),
    ]
    rows = [f'"26/10/2025 {start} - 26/10/2025 {end}","BZN|XX","1.5",""' for start, end in ranges]
    reading = read("\n".join(['"MTU (CET/CEST)","Area","Day-ahead Price","Intraday Price"', *rows]))
    assert ends(reading) == ["10-26 00:00", "10-26 01:00", "10-26 01:15"]


def test_a_provider_s_header_settles_the_order_of_day_and_month(read):
    content = "Time Stamp,Name,PTID,LBMP ($/MWHr)\n03/04/2025 00:00,A,1,5\n03/04/2025 01:00,A,1,6\n"
    assert ends(read(content, kind="price")) == ["03-04 00:00", "03-04 01:00"]


def test_the_step_outranks_a_provider_s_header(read):
    content = "Time Stamp,Name,PTID,LBMP ($/MWHr)\n06/11/2025 23:00,A,1,5\n07/11/2025 00:00,A,1,6\n"
    assert ends(read(content, kind="price")) == ["11-06 23:00", "11-07 00:00"]


def test_an_empty_row_for_the_skipped_hour_is_dropped(read):
    content = "Prices;Hours;N1\n30.03.2025;01 - 02;1,5\n30.03.2025;02 - 03;\n30.03.2025;03 - 04;2,5\n"
    assert ends(read(content, timezone="Europe/Oslo")) == ["03-30 01:00", "03-30 02:00"]


@pytest.mark.parametrize("order", [1, -1])
def test_a_repeated_hour_is_resolved_by_row_order(read, order):
    times = pd.date_range("2025-11-02 04:30", periods=12, freq="15min", tz="UTC").tz_convert("America/New_York")
    rows = [f"{time:%m/%d/%Y %H:%M},{zone},{value}" for value, time in enumerate(times) for zone in "AB"][::order]
    reading = read("\n".join(["Time (MM/DD/YYYY),Name,Price", *rows]), timezone="America/New_York", where=("name=b",))
    assert reading.ticks.seconds.tolist() == [time.timestamp() for time in times]
    assert reading.ticks.values.tolist() == list(range(12))


@pytest.mark.parametrize("year", ["2099", "1970"])
def test_a_row_dated_years_from_the_rest_is_left_out_with_a_note(read, year):
    reading = read(table().replace("2025-03-11T23", f"{year}-03-11T23"))
    assert reading.ticks.values.tolist() == [VALUES[0], *VALUES[2:]]
    assert f"line 3: {year}-03-11T23:00" in reading.notes[0]


def test_the_step_settles_the_order_of_day_and_month(read):
    assert ends(read("time,value\n03/04/2025 23:00,1\n04/04/2025 00:00,2\n")) == ["04-03 23:00", "04-04 00:00"]
    assert ends(read("time,value\n03/04/2025 23:00,1\n03/05/2025 00:00,2\n")) == ["03-04 23:00", "03-05 00:00"]


@pytest.mark.parametrize("options", [{"kind": "irradiance"}, {"value_column": "1000", "label": "end"}])
def test_srml_stamps_are_the_ends_of_pacific_standard_minutes(read, options):
    reading = read("94255\t2025\t1000\t0\t2010\t0\n2\t1200\t300\t12\t5\t12\n2\t1201\t310\t12\t6\t12\n", **options)
    assert (ends(reading), reading.ticks.values.tolist()) == (["01-02 20:00", "01-02 20:01"], [300, 310])


@pytest.mark.parametrize("column", ["ghi", "dw_solar"])
def test_surfrad(read, column):
    rows = [
        f" 2025 2 1 2 18 {minute} 18.0 60.0 {value} 0" + " 1.0 0" * 19 for minute, value in ((0, 400.5), (1, -9999.9))
    ]
    reading = read("\n".join([" Nowhere", " 40.0 -105.0 1500 m version 1", *rows]), value_column=column)
    assert ends(reading) == ["01-02 18:00", "01-02 18:01"]
    assert np.array_equal(reading.ticks.values, [400.5, np.nan], equal_nan=True)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("time,value\n03/04/2025 10:00,1\n03/04/2025 11:00,2\n", {}, "ambiguous.*--date-order dmy or --date-order mdy"),
        ("time;value\n2025-01-01 10:00;1.234\n2025-01-01 11:00;2.345\n", {}, "line 2.*--decimal point"),
        (
            "time,value\n2025-10-05T01:30,1\n2025-10-05T02:00,2\n",
            {"timezone": "Australia/Sydney"},
            "2025-10-05T02:00 has a value",
        ),
        ("time,value\n2025-10-26 01:00,1\n2025-10-26 02:00,2\n2025-10-26 02:00,3\n", {}, "comes twice.*--timezone"),
        ("time,a,b\n2025-01-01 10:00,1,2\n", {}, "--value-column: 'a', 'b'"),
        (
            "time,zone,value\n"
            + "".join(f"2025-01-01 1{h}:00,{z},{z and h}{ord(z)}\n" for h in range(5) for z in "AB"),
            {},
            "--where 'zone=",
        ),
        (table().replace("-0.25", "broken"), {}, "line 3: the value 'broken' is not a number"),
        (table().replace("-0.25", "0,25"), {}, "line 3 has 3 cells"),
        (table(), {"timezone": "Berlin"}, "unknown timezone"),
        (gzip.compress(table().encode())[:-20], {}, "damaged or cut short"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), {}, "this is a picture"),
        ("", {}, "empty"),
        (table().replace("2025-03-11T23", "0000-01-01T00"), {}, "line 3: .* has no valid date"),
        ("time,value\n2025-01-01 10:00,1e999\n", {}, "has no value"),
    ],
)
def test_what_is_ambiguous_or_broken_is_refused_by_name(read, content, options, message):
    with pytest.raises(GridcastError, match=message):
        read(content, **options)


PROVIDERS = {
    "SRML-day-EUPO1801.txt": ({"kind": "irradiance"}, 1440, "01-01 08:01"),
    "aemo_PRICE_AND_DEMAND_202502_NSW1.csv": ({"kind": "price", "timezone": "Australia/Brisbane"}, 8064, "01-31 14:05"),
    "entsoe_day_ahead_FR_2022.csv": ({}, 8760, "01-01 00:00"),
    "midc_20181014.txt": ({"kind": "irradiance"}, 1440, "10-14 07:00"),
    "midc_raw_20181018.txt": ({"value_column": "Global Horiz (platform)"}, 1440, "10-18 07:00"),
    "nordpool_elspot-prices_2016_hourly_eur.csv": (
        {"value_column": "SE3", "timezone": "Europe/Oslo"},
        8784,
        "01-01 00:00",
    ),
    "nyiso_20221106realtime_zone.csv": (
        {"kind": "price", "where": ("Name=N.Y.C.",), "timezone": "America/New_York"},
        302,
        "11-06 04:05",
    ),
    "smard_Grosshandelspreise_2024_Stunde.csv": (
        {"value_column": "Deutschland", "timezone": "Europe/Berlin"},
        8784,
        "01-01 00:00",
    ),
    "surfrad-slv16001.dat": ({"kind": "irradiance"}, 1440, "01-01 00:00"),
    "tbl17005.dat": ({"kind": "irradiance"}, 1440, "01-05 00:00"),
    "toa5_sandia_MET_2015_11_11.dat": (
        {"value_column": "Global_Wm2_Avg", "timezone": "Etc/GMT+7"},
        1351,
        "11-11 07:00",
    ),
}


@pytest.mark.parametrize("name", PROVIDERS)
def test_a_provider_s_own_file(real_data, name):
    options, rows, first = PROVIDERS[name]
    reading = read_series(real_data / "raw" / name, ReadOptions(**options))
    assert (len(reading.ticks.seconds), ends(reading)[0]) == (rows, first)
    assert np.diff(reading.ticks.seconds).max() == reading.ticks.steps()[0][1]
    assert not reading.notes
