"""Whatever a file holds, the reader gives a sound series or a `GridcastError`. Each run has the same examples."""

import json
import re
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from gridcast.reading.inspection import describe
from gridcast_schemas.errors import GridcastError
from tests.rig import layouts
from tests.rig.exports import assert_reads_as, intervals, written

seeded = settings(
    max_examples=150, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)

ZONE = "Europe/Berlin"
SPRING, AUTUMN = intervals("2024-03-31", ZONE, days=1), intervals("2024-10-27", ZONE, days=1)
WIDE = ",".join(["Day", *(f"{hour:02}:00" for hour in range(24))])
FILES = [
    written("Time zone,UTC+1\nUnit,Wh/m2\ntime,value", "{i.end:%F %R},{i.value}", SPRING),
    written("time,value,DST", "{i.end:%F %R},{i.value},{i.end.fold}", AUTUMN),
    written("time,value", "{i.end:%FT%TZ},{i.value}", SPRING),
    written("Date,Hour Ending,Price,DSTFlag", "{i.start:%F},{i.by_clock}:00,{i.value},{i.start.fold}", AUTUMN),
    written("Date,Hour,Interval,Node,Price", "{i.start:%F},{i.count},1,A,{i.value}", SPRING),
    written("Year,Month,Day,Period,value", "{i.start:%Y,%m,%d},{i.count},{i.value}", AUTUMN),
    written("Den;Od;Do;value", "{i.start:%d.%m.%Y;%R};{i.end:%R};{i.value}", AUTUMN),
    written("a,b,value", lambda i: f"{i.start.timestamp():.0f},{i.end.timestamp():.0f},{i.value}", SPRING),
    written("MARGINALPDBC;", "{i.start:%Y;%m;%d};{i.count};{i.value};{i.value};", AUTUMN),
    written("", '{{"time": "{i.end:%FT%T%z}", "value": {i.value}}}', SPRING),
    written("Time,2024-03-30,2024-03-31", "{i.start:%R},{i.value},1", SPRING),
    f"{WIDE}\n2024-10-26{',1.5' * 24}\n2024-10-27{',2.5' * 25}\n",
    f"100,NEM12\n200,1,E1,1,E1,N1,7,kWh,60,\n300,20240115{',1.5' * 24},V\n400,1,2,N\n900\n",
    layouts.green_button(delivered=SPRING),
    layouts.entsoe(AUTUMN),
    layouts.inverter_archive(AUTUMN),
    layouts.omie_report(SPRING),
    "\n".join(layouts.energy_panel(AUTUMN).splitlines()[:2]),
    written("time,power", lambda i: f"{layouts.meter_stamp(i.end)},{i.value} kW", AUTUMN),
    written(
        "from,to,rate", "{i.start:%F %R},{i.end:%F %R},{i.value}", [SPRING[0]._replace(end=SPRING[9].end), *SPRING[10:]]
    ),
]
WORDS = "0 -1 25 99 9999 1e999 2.5 nan x 24:00 02:30 3B ² ٣ time UTC+99 Europe/Oslo 1730000000"
DATES = "0001-01-01 9999-12-31 2024-02-30 2024-10-27 0000-01-01T00:00:00Z"
CELLS = st.sampled_from(["", *'#",\n[{', *WORDS.split(), *DATES.split()])
OPTIONS = st.fixed_dictionaries(
    {"timezone": st.sampled_from([ZONE, None, "America/Havana"]), "kind": st.sampled_from(["irradiance", "price"])},
    optional={"label": st.just("start"), "time_column": st.sampled_from(["column 1", "column 2"])},
)


def assert_sound_or_refused(read, content, options):
    try:
        reading = read(content, **options)
    except GridcastError:
        return
    seconds, values = reading.ticks
    assert len(seconds) == len(values) > 0
    assert np.isfinite(reading.labelled("end").seconds).all()
    assert (np.diff(seconds) > 0).all()
    assert not np.isinf(values).any()
    describe(reading, options["kind"], 50, 10)


@pytest.mark.parametrize("content", FILES, ids=range(len(FILES)))
def test_the_files_that_are_damaged_below_are_sound(read, content):
    assert len(read(content, timezone=ZONE).ticks.seconds) >= 23


@settings(seeded, max_examples=300)
@given(st.sampled_from(FILES), st.data(), OPTIONS)
def test_a_damaged_file(read, content, data, options):
    pieces = re.split(r"([,;\n <>])", content)
    for _ in range(data.draw(st.integers(1, 4))):
        start = data.draw(st.integers(0, len(pieces)))
        pieces[start : start + data.draw(st.sampled_from([0, 1, 1, 1, 2, 9, 999]))] = [data.draw(CELLS)]
    assert_sound_or_refused(read, "".join(pieces), options)


KEYS = st.sampled_from(["time", "value", "data", "columns", "index", "date", "0", "2024-01-15", "1730000000", ""])
DOCUMENTS = st.recursive(
    st.sampled_from([None, True, 1.5, 1730000000, 1730000900, "2024-01-15T10:00Z", "2024-01-15", "x"]),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(KEYS, inner, max_size=4),
    max_leaves=16,
)


@seeded
@given(DOCUMENTS.map(json.dumps) | st.binary(max_size=80), OPTIONS)
def test_any_json_or_bytes(read, content, options):
    assert_sound_or_refused(read, content, options)


ROWS = [
    ("Date,Period,value", "{i.start:%F},{i.count},{i.value}"),
    ("Alku,Loppu,value", "{i.start:%F %R},{i.end:%F %R},{i.value}"),
    ("time,value", "{i.old_clock_end:%F %R},{i.value}"),
    ("time,value", "{i.end:%F %R},{i.value}"),
]
PREAMBLE = ["Made up", "Meter,17", "From,2024-01-01", "2024-01-01,export", "Period,July", "a,b,c,d,e,f\n1,2,3,4,5,6"]
DAYS = [(day, ZONE) for day in ("2024-03-30", "2024-10-26", "2024-12-31")] + [
    (day, zone) for day in ("2024-03-09", "2024-11-02") for zone in ("America/St_Johns", "Asia/Kolkata")
]


@settings(seeded, max_examples=80)
@given(
    st.sampled_from(ROWS),
    st.sampled_from(DAYS),
    st.sampled_from([15, 30, 60]),
    st.lists(st.sampled_from(PREAMBLE), max_size=4),
    st.sampled_from(",;\t"),
    st.sampled_from([1, -1]),
)
def test_any_mix_of_forms_gives_the_right_values(read, form, place, minutes, preamble, delimiter, order):
    series = intervals(*place, minutes, days=2)
    content = "\n".join([*preamble, written(*form, series[::order])]).replace(",", delimiter)
    assert_reads_as(read(content, timezone=place[1]), series)


WRITERS = [
    (lambda series: layouts.green_button(delivered=series), {}),
    (layouts.entsoe, {}),
    (layouts.inverter_archive, {}),
    (layouts.energy_panel, {"where": ("entity_id=sensor.grid",)}),
    (lambda series: written("time,power", lambda i: f"{layouts.meter_stamp(i.end)},{i.value} kW", series), {}),
]


@settings(seeded, max_examples=60)
@given(st.sampled_from(WRITERS), st.sampled_from(DAYS[:4]), st.sampled_from([5, 15, 30, 60]), st.randoms())
def test_any_series_comes_back_from_each_layout(read, writer, place, minutes, random):
    series = [i._replace(value=random.choice([0, -1.25, 7, i.value])) for i in intervals(*place, minutes, days=2)]
    write, options = writer
    assert_reads_as(read(write(series), timezone=place[1], **options), series)


@settings(seeded, max_examples=40)
@given(st.sampled_from(["2024-03-30", "2024-10-26"]), st.sampled_from([15, 60]))
def test_any_day_comes_back_from_omies_report(read, day, minutes):
    series = intervals(day, "Europe/Madrid", minutes)
    assert_reads_as(read(layouts.omie_report(series)), series)


@settings(seeded, max_examples=60)
@given(st.sampled_from(DAYS[:3]), st.sets(st.integers(2, 130), max_size=30))
def test_rates_of_any_lengths_hold_from_their_start_to_their_end(read, place, cuts):
    halves = intervals(*place, 30)
    bounds = [0, 1, *sorted(cuts), len(halves)]
    rows = [halves[first]._replace(end=halves[last - 1].end) for first, last in pairwise(bounds)]
    reading = read(written("from,to,rate", "{i.start:%FT%T%z},{i.end:%FT%T%z},{i.value}", rows), kind="price")
    held = np.repeat([i.value for i in rows], np.diff(bounds))
    assert_reads_as(reading, [i._replace(value=value) for i, value in zip(halves, held, strict=True)])
