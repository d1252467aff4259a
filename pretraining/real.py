"""The real series to learn from. A *source* is one provider's set: its series are alike, and are left out together."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.data import data_folder
from benchmarks.manifest import pool_index
from gridcast.arrays import Array
from gridcast_schemas.durations import DAY, HOUR

_SAME_SOURCE = {"gefcom_solar": "gefcom", "gefcom_wind": "gefcom", "ausgrid_300": "ausgrid", "ontario": "ieso"}
"""The pool's names for sets that overlap others."""
_LOCAL = "Etc/GMT"
"""The zone of a file whose stamps are local already."""


class Series(NamedTuple):
    """Where a real series is, and what a stream that takes it could be told."""

    source: str
    kind: str
    file: str
    timezone: str = "UTC"
    column: str = "value"
    causes: tuple[str, ...] = ()
    """Columns that a stream could know ahead: as they are if they are forecasts, and else through simulated ones."""
    place: tuple[float, float, float] | None = None


class Recorded(NamedTuple):
    """Regular ticks, NaN where missing. The first one's interval begins at `start`, a midnight in UTC."""

    start: int
    step: int
    values: Array


_LYNGBY, _BANGKOK, _GOLDEN = (55.79064, 12.52505, 50), (13.736, 100.523, 8), (39.7423, -105.1785, 1829)
_DESERT_ROCK, _TABLE_MOUNTAIN = (36.62373, -116.01947, 1007), (40.125, -105.237, 1689)
_FILES = [
    Series("dtu", "irradiance", "solar/ghi_dtu_lyngby_2016_1min", "Europe/Copenhagen", place=_LYNGBY),
    Series("dtu", "wind", "solar/ghi_dtu_lyngby_2016_1min", "Europe/Copenhagen", "wind_speed"),
    Series("bangkok", "irradiance", "solar/ghi_bangkok_2023_1min", "Asia/Bangkok", place=_BANGKOK),
    Series("bangkok", "pv", "solar/pv_bangkok_8kw_2023_1min", "Asia/Bangkok", place=_BANGKOK),
    Series("nrel", "irradiance", "solar/ghi_nrel_golden_2023_01_1min", "America/Denver", place=_GOLDEN),
    Series("nrel", "irradiance", "solar/ghi_nrel_golden_2023_06_1min", "America/Denver", place=_GOLDEN),
    Series("nrel", "pv", "solar/pv_nrel_serf_east_2011_2013_15min", "America/Denver", place=_GOLDEN),
    Series("surfrad", "irradiance", "solar/ghi_surfrad_dra_2023_2024_15min", "America/Los_Angeles", place=_DESERT_ROCK),
    Series("surfrad", "irradiance", "solar/ghi_surfrad_tbl_2023_2024_15min", "America/Denver", place=_TABLE_MOUNTAIN),
    Series("gefcom", "pv", "solar/pv_gefcom2014_zone1_1h", "Australia/Sydney", causes=("nwp_ghi", "nwp_tcc")),
    Series("gefcom", "wind", "wind/power_gefcom2014_zone01_1h", causes=("nwp_speed100", "nwp_u100", "nwp_v100")),
    Series("gefcom", "price", "price/gefcom2014_price_1h", _LOCAL, causes=("zonal_load_forecast",)),
    Series("ausgrid", "pv", "solar/pv_home_sydney_30min_2011", _LOCAL),
    Series("ausgrid", "load", "load/home_sydney_30min_2011", _LOCAL),
    Series("aemo", "price", "price/aemo_nsw1_5min_2025", "Australia/Brisbane"),
    Series("aemo", "load", "price/aemo_nsw1_5min_2025", "Australia/Sydney", "demand"),
    Series("aemo", "price", "price/aemo_nsw_30min_2006", _LOCAL, causes=("demand",)),
    Series("aemo", "load", "price/aemo_nsw_30min_2006", _LOCAL, "demand", ("dry_bulb",)),
    Series("nyiso", "price", "price/nyiso_nyc_rt_5min_2022", "America/New_York"),
    Series("ercot", "price", "price/ercot_hubavg_rt_15min_2024_2025", "America/Chicago", causes=("day_ahead_price",)),
    Series("epf", "price", "price/epf_de_da_1h", _LOCAL, causes=("pv_wind_forecast", "amprion_load_forecast")),
    Series("epf", "price", "price/epf_np_da_1h", _LOCAL, causes=("load_forecast", "wind_forecast")),
    Series("nordpool", "price", "price/sweden_mean_da_1h_2013_2016", "Europe/Stockholm"),
    Series("nordpool", "price", "price/nordpool_se3_da_15min_2025_2026", "Europe/Stockholm"),
    Series("pjm", "price", "price/pjm_aldene_da_1h_2025", "America/New_York"),
    Series("steel", "load", "load/steel_korea_15min_2018", "Asia/Seoul"),
    Series("turbine", "wind", "wind/power_turkey_turbine_2018_10min", causes=("wind_speed",)),
]


@cache
def all_series() -> list[Series]:
    """The pool's series, and those in files of their own."""
    found = list(_FILES)
    for row in pool_index().fillna({"timezone": "UTC"}).itertuples():
        located = row.kind in ("pv", "irradiance") and not np.isnan(row.latitude)
        place = (row.latitude, row.longitude, 0.0) if located else None
        source = _SAME_SOURCE.get(row.source, row.source)
        found.append(Series(source, row.kind, row.file, row.timezone, str(row.column), place=place))
    return found


@cache
def recorded(file: str, column: str) -> Recorded:
    """One column of a file, on its regular grid."""
    if file.endswith(".parquet"):
        table = pd.read_parquet(data_folder() / file, columns=["time", column])
    else:
        table = pd.read_csv(data_folder() / f"{file}.csv.gz", usecols=["time", column])
    seconds = pd.to_datetime(table["time"], utc=True).dt.tz_localize(None).to_numpy("datetime64[s]").astype(np.int64)
    step, start = int(np.median(np.diff(seconds))), int(seconds[0] - 1) // DAY * DAY
    values = np.full(-(-(seconds[-1] - start) // DAY) * DAY // step, np.nan, np.float32)
    values[(seconds - start - 1) // step] = table[column]
    return Recorded(start, step, values)


@cache
def chances(kinds: tuple[str, ...], sources: frozenset[str]) -> tuple[list[Series], Array]:
    """The series of these kinds and sources, and how often each is drawn.

    A source counts by the root of its years of data. Fine steps count for more, since few series have them.
    """
    chosen = [each for each in all_series() if each.kind in kinds and each.source in sources]
    ticks = [recorded(each.file, each.column) for each in chosen]
    years = np.array([min(np.isfinite(each.values).sum() * each.step / (365 * DAY), 2) for each in ticks])
    same_source = np.array([[each.source == other.source for other in chosen] for each in chosen]).reshape(
        len(years), -1
    )
    fineness = np.array([(HOUR / each.step) ** 0.4 for each in ticks])
    weights = years / np.sqrt(same_source @ years) * fineness
    return chosen, weights / weights.sum()
