"""Invented series as the XML, JSON and wide tables of some providers."""

import json
from datetime import UTC
from itertools import groupby

METER = "https://utility.example/espi/UsagePoint/7"


def utc(moment, form="%FT%TZ"):
    return moment.astimezone(UTC).strftime(form)


def _entry(content, own, *related):
    links = [f'<link rel="self" href="{own}"/>', *(f'<link rel="related" href="{each}"/>' for each in related)]
    return f"<entry>{''.join(links)}<content>{content}</content></entry>"


def green_button(**flows):
    """For each flow, `delivered` or `received`, its series in hundredths of a Wh. The types come last, in reverse."""
    entries, kinds = [], []
    for number, (flow, series) in enumerate(flows.items()):
        channel = f"{METER}/MeterReading/{number}"
        entries.append(_entry("<e:MeterReading/>", channel, f"{channel}/IntervalBlock", f"ReadingType/{number}"))
        for day, some in groupby(series, lambda i: i.start.date()):
            readings = "\n".join(
                f"<e:IntervalReading><e:cost>9</e:cost><e:timePeriod><e:duration>{i.minutes * 60}</e:duration>"
                f"<e:start>{i.start.timestamp():.0f}</e:start></e:timePeriod>"
                f"<e:value>{i.value * 100:.0f}</e:value></e:IntervalReading>"
                for i in some
            )
            entries.append(_entry(f"<e:IntervalBlock>{readings}</e:IntervalBlock>", f"{channel}/IntervalBlock/{day}"))
        kind = (
            f"<e:ReadingType><e:flowDirection>{1 if flow == 'delivered' else 19}</e:flowDirection>"
            "<e:powerOfTenMultiplier>-2</e:powerOfTenMultiplier><e:uom>72</e:uom></e:ReadingType>"
        )
        kinds.insert(0, _entry(kind, f"ReadingType/{number}"))
    spaces = 'xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi"'
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<feed {spaces}>{"".join(entries + kinds)}</feed>'


def entsoe(*all_series, curve="A03", field="price.amount"):
    """A time series for each day of each series. Under A03, a point that repeats the one before is left out."""
    parts = []
    for series in all_series:
        for _, some in groupby(series, lambda i: i.start.date()):
            day = list(some)
            points = "\n".join(
                f"<Point><position>{i.count}</position><{field}>{i.value}</{field}></Point>"
                for before, i in zip([None, *day], day, strict=False)
                if curve != "A03" or not before or before.value != i.value
            )
            parts.append(
                f"<TimeSeries><mRID>{len(parts) + 1}</mRID><in_Domain.mRID>10YXX</in_Domain.mRID>"
                "<currency_Unit.name>EUR</currency_Unit.name><price_Measure_Unit.name>MWH</price_Measure_Unit.name>"
                f"<quantity_Measure_Unit.name>MAW</quantity_Measure_Unit.name><curveType>{curve}</curveType><Period>"
                f"<timeInterval><start>{utc(day[0].start, '%FT%RZ')}</start><end>{utc(day[-1].end, '%FT%RZ')}</end>"
                f"</timeInterval><resolution>PT{day[0].minutes}M</resolution>{points}</Period></TimeSeries>"
            )
    return f'<Publication_MarketDocument xmlns="urn:iec62325.351:7:3">{"".join(parts)}</Publication_MarketDocument>'


def inverter_archive(series, channels=("PowerReal_PAC_Sum",), per_second=1):
    """Its keys are sorted as text."""
    start = series[0].start
    values = {f"{(i.end.timestamp() - start.timestamp()) * per_second:.0f}": i.value for i in series}
    data = {name: {"Unit": "W", "Values": dict(sorted(values.items()))} for name in channels}
    device = {"Data": data, "Start": start.isoformat(), "End": series[-1].end.isoformat()}
    return json.dumps({"Body": {"Data": {"inverter/1": device}}, "Head": {"Timestamp": "2026-01-01T00:00:00Z"}})


def energy_panel(series):
    """`sensor.grid` is the series, and `sensor.roof` is 1 throughout."""
    rows = [
        ["entity_id", "type", "unit", *(utc(i.start, "%FT%T.000Z") for i in series)],
        ["sensor.grid", "grid_consumption", "kWh", *(str(i.value) for i in series)],
        ["sensor.roof", "solar_production", "kWh", *["1"] * len(series)],
    ]
    return "\n".join(map(",".join, rows)) + "\n"


def omie_report(series, portugal=0):
    """A report for each day. Portugal's price is higher by `portugal`."""
    lines = []
    for date, some in groupby(series, lambda i: i.start.date()):
        day = list(some)
        labels = [f"H{(i.count + 3) // 4}Q{(i.count - 1) % 4 + 1}" if i.minutes == 15 else str(i.count) for i in day]
        rows = {
            "": labels,
            "Precio marginal en el sistema español (EUR/MWh)": [f"{i.value:8.2f}" for i in day],
            "Precio marginal en el sistema portugués (EUR/MWh)": [f"{i.value + portugal:8.2f}" for i in day],
            "Energía total del mercado Ibérico (MWh)": ["21000.5"] * len(day),
        }
        issued = "Fecha Emisión :01/01/2024 - 13:10"
        lines += [f"OMIE - Mercado de electricidad;{issued};;{date:%d/%m/%Y};Precio del mercado diario (EUR/MWh);;", ""]
        lines += [";".join([name, *cells, ""]).replace(".", ",") for name, cells in rows.items()]
    return "\n".join(lines) + "\n"


def meter_stamp(moment, letter=True):
    return f"{moment:%y%m%d%H%M%S}" + letter * ("S" if moment.dst() else "W")
