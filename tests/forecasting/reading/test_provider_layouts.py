"""XML, offsets, times as columns and markets' reports, and files that are not read. All rows here are made up."""

import gzip
import io
import re
import zipfile

import pytest

from gridcast.reading import layouts as found
from gridcast.reading.files import xml_trees
from gridcast.reading.inspection import describe
from gridcast_schemas.errors import GridcastError
from tests.rig import layouts
from tests.rig.engine import ROOT
from tests.rig.exports import assert_reads_as, intervals, written

ZONE = "Europe/Madrid"
SERIES = intervals("2024-10-26", ZONE)
QUARTERS = intervals("2024-10-26", ZONE, 15)
ONES = [i._replace(value=1) for i in SERIES]


def plus(series, amount):
    return [i._replace(value=i.value + amount) for i in series]


def test_inspect_names_the_layout_and_why(read):
    rows = dict(describe(read(layouts.green_button(delivered=SERIES)), None))
    assert rows["layout"] == "Green Button XML, since it is XML with the elements of Green Button"
    assert rows["value"] == "'value', in Wh"


def test_green_button_follows_its_links_to_each_flow(read):
    content = layouts.green_button(delivered=SERIES, received=ONES)
    assert_reads_as(read(content, where=("flow=delivered",)), SERIES)
    assert_reads_as(read(content, where=("flow=delivered",), minus=["flow=received"]), plus(SERIES, -1))
    with pytest.raises(GridcastError, match=r"--where 'flow=\.\.\.': 'delivered', 'received'$"):
        read(content)


def test_green_button_without_links_is_read_only_if_its_type_is_beyond_doubt(read):
    one, two = layouts.green_button(delivered=SERIES), layouts.green_button(delivered=SERIES, received=ONES)
    assert_reads_as(read(re.sub("<link[^>]*>", "", one)), SERIES)
    with pytest.raises(GridcastError, match="does not tie its readings to a ReadingType"):
        read(re.sub("<link[^>]*>", "", two))


def test_green_button_goes_into_the_unit_of_the_stream(read):
    reading = read(layouts.green_button(delivered=SERIES), unit="kWh")
    assert reading.ticks.values == pytest.approx([i.value / 1000 for i in SERIES])
    assert reading.notes == ["values in Wh were converted to kWh"]


def test_entsoe_holds_a_price_only_where_the_type_of_curve_says_so(read):
    flat = [i._replace(value=-3.5) if 5 <= i.count < 9 or i.count > 90 else i for i in QUARTERS]
    assert_reads_as(read(layouts.entsoe(flat)), flat)
    gapped = [i for i in QUARTERS if i.count != 7]
    assert_reads_as(read(layouts.entsoe(gapped, curve="A01")), gapped)


def test_entsoe_gives_quantities_with_their_unit(read):
    reading = read(layouts.entsoe(SERIES, field="quantity"))
    assert_reads_as(reading, SERIES)
    assert reading.unit == "MW"


def test_entsoe_may_go_from_hours_to_quarters_but_not_have_both_at_once(read):
    hours, later = intervals("2024-10-25", ZONE, days=1), intervals("2024-10-26", ZONE, 15, days=9)
    assert_reads_as(read(layouts.entsoe(hours, later)), hours + later)
    both = layouts.entsoe(SERIES[:24], later)
    with pytest.raises(GridcastError, match=r"--where 'resolution=\.\.\.': 'PT60M', 'PT15M'"):
        read(both)
    assert_reads_as(read(both, where=("resolution=PT15M",)), later)


PRICES = layouts.entsoe(SERIES)
NO_DATA = (
    "<Acknowledgement_MarketDocument><Reason><text>No matching data</text></Reason></Acknowledgement_MarketDocument>"
)
BAD_XML = {
    "declares entities": '<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "1">]>' + PRICES,
    "does not expand": '<!DOCTYPE a [<!ENTITY b SYSTEM "beside.txt">]><a>&b;</a>',
    "nested deeper than the limit": '<?xml version="1.0"?>' + "<a>" * 5000 + "</a>" * 5000,
    "XML is damaged or cut short": PRICES[:-100],
    "XML with the root <invoice>": '<?xml version="1.0"?><invoice><sum>3</sum></invoice>',
    "no data: 'No matching data'": NO_DATA,
    "curveType is 'A05'": PRICES.replace("A03", "A05"),
    "resolution is 'P1M'": PRICES.replace("PT60M", "P1M"),
    "position 99 is outside": PRICES.replace("<position>3<", "<position>99<"),
    "more than the limit": PRICES.replace("PT60M", "PT1M").replace("<end>2024", "<end>2924"),
}


@pytest.mark.parametrize("cause", BAD_XML)
def test_bad_xml_is_refused_by_its_cause(read, cause):
    with pytest.raises(GridcastError, match=cause):
        read(BAD_XML[cause])


def test_xml_has_a_limit_on_size(read, monkeypatch):
    monkeypatch.setattr(xml_trees, "MAX_CHARACTERS", 1000)
    with pytest.raises(GridcastError, match="XML is larger than the limit"):
        read(PRICES)


@pytest.mark.parametrize("saved", [lambda text: gzip.compress(text.encode()), lambda text: text.encode("utf-16")])
def test_xml_may_be_packed_or_in_another_encoding(read, saved):
    assert_reads_as(read(saved(layouts.green_button(delivered=SERIES))), SERIES)


def test_a_header_in_angle_brackets_is_not_xml(read):
    assert_reads_as(read(written("<TIME>,<PRICE>", "{i.end:%FT%T%z},{i.value}", SERIES)), SERIES)


def test_offsets_need_a_channel_if_there_are_two(read):
    content = layouts.inverter_archive(QUARTERS, ["Power", "Voltage"])
    assert_reads_as(read(content, where=("channel=Power",)), QUARTERS)
    with pytest.raises(GridcastError, match=r"--where 'channel=\.\.\.': 'Power', 'Voltage'"):
        read(content)


@pytest.mark.parametrize("per_second", [1 / 900, 1 / 60, 100])
def test_offsets_that_are_not_seconds_are_refused(read, per_second):
    with pytest.raises(GridcastError, match="may not be seconds"):
        read(layouts.inverter_archive(QUARTERS, per_second=per_second))


def test_times_as_columns(read):
    with pytest.raises(GridcastError, match=r"--where 'entity_id=\.\.\.': 'sensor.grid', 'sensor.roof'"):
        read(layouts.energy_panel(SERIES))
    stamps = ";".join(f"{i.end:%d.%m.%Y %R}" for i in SERIES)
    values = ";".join(str(i.value).replace(".", ",") for i in SERIES)
    assert_reads_as(read(f"Made up\nMeter;{stamps};Total\nA;{values};9\n", timezone=ZONE), SERIES)


def test_dates_in_a_preamble_are_not_times_as_columns(read):
    head = "Installed,2020-01-01,2021-01-01,2022-01-01\nRating,5,6,7\ntime,a,b,c"
    assert_reads_as(read(written(head, "{i.end:%FT%T%z},1,{i.value},3", SERIES), value_column="b"), SERIES)


def test_omie_report_asks_for_a_country_only_where_the_prices_part(read):
    assert_reads_as(read(layouts.omie_report(SERIES).encode("cp1252")), SERIES)
    split = layouts.omie_report(SERIES, portugal=2)
    assert_reads_as(read(split, value_column="Spain"), SERIES)
    assert_reads_as(read(split, value_column="portugal"), plus(SERIES, 2))
    with pytest.raises(GridcastError, match="--value-column: 'Precio marginal en el sistema español"):
        read(split, kind="price")


@pytest.mark.parametrize("column", ["MW", "VALUE", "PRC"])
@pytest.mark.parametrize("named", ["MW", None])
def test_caiso_has_three_names_for_its_price(read, column, named):
    def rows(i):
        start = f"{layouts.utc(i.start, '%FT%T-00:00')},{layouts.utc(i.end, '%FT%T-00:00')},{i.start:%F},{i.count}"
        return f"{start},LMP,{i.value},1\n{start},MCC,0,2"

    header = f"INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR,LMP_TYPE,{column},GROUP"
    content = written(header, rows, sorted(QUARTERS, key=lambda i: i.value % 7))
    assert_reads_as(read(content, value_column=named, where=("LMP_TYPE=LMP",)), QUARTERS)


def _open_document():
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("content.xml", "<a/>")
    return buffer.getvalue()


FOREIGN = {
    "a PDF document": b"%PDF-1.7\n1 0 obj",
    "a web page": b"\n<!DOCTYPE html><html><body><p>Sign in<br></body></html>",
    "an SQLite database": b"SQLite format 3\0\x10\0",
    "an HDF5 or NetCDF file": b"\x89HDF\r\n\x1a\n",
    "an EDIFACT message": b"UNA:+.? 'UNB+UNOC:3+1:500+2:500+240101:1200'",
    "a log of a meter's P1 telegrams": b"/ABC5\\2M-1\r\n\r\n1-3:0.2.8(50)\r\n0-0:1.0.0(240101120000W)\r\n",
    "an OpenDocument file": _open_document(),
}


@pytest.mark.parametrize("kind", FOREIGN)
def test_a_file_that_is_not_read_is_named_for_what_it_is(read, kind):
    with pytest.raises(GridcastError, match=f"this is {kind}"):
        read(FOREIGN[kind])


@pytest.fixture
def guides_layout(tmp_path, monkeypatch):
    [code] = re.findall(r'```python\n("""A logger.*?)```', (ROOT / "CONTRIBUTING.md").read_text(), re.DOTALL)
    (tmp_path / "acme.py").write_text(code)
    monkeypatch.setattr(found.providers, "__path__", [*found.providers.__path__, str(tmp_path)])
    found.layouts.cache_clear()
    yield
    found.layouts.cache_clear()


def test_the_layout_in_the_guide_needs_no_other_change(read, guides_layout):
    def row(i):
        return f"R,{i.start:%d.%m.%Y %R},roof,{i.value * 1000:.0f}\nE,door opened"

    reading = read(written("ACME-LOG,2", row, SERIES), timezone=ZONE, unit="kW")
    assert reading.layout.startswith("Acme logger")
    assert reading.ticks.seconds.tolist() == [i.start.timestamp() for i in SERIES]
    assert reading.ticks.values == pytest.approx([i.value for i in SERIES])
