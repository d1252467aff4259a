"""The thresholds of the checks, by kind of stream. The table in docs/reference/checks.md is made from this one."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

from gridcast_schemas.durations import DAY, HOUR, MINUTE, Duration


def _threshold(default: Any, check: str, meaning: str) -> Any:
    return field(default=default, metadata={"check": check, "meaning": meaning})


@dataclass(frozen=True)
class Thresholds:
    """What one kind of stream is held to. The defaults are those of a load, and None turns a rule off.

    The *peak* is the stream's usual daily peak. A *decade* is a factor of ten.
    """

    far: float | None = _threshold(30.0, "outlier", "Times the peak, from which a lone tick is left out")
    far_when_young: tuple[float, ...] = _threshold(
        (250.0, 10.0, 10.0), "outlier", "Widens that on the first days with output"
    )
    beyond_record: float = _threshold(2.0, "outlier", "Times the stream's record, under which no tick is left out")
    beyond_capacity: float | None = _threshold(
        None, "outlier", "Times a `capacity` that has always held, from which a lone tick is left out"
    )
    code_beyond_peak: float = _threshold(1.5, "outlier", "Times the peak, from which a register's code is left out")
    first_code: float = _threshold(30_000.0, "outlier", "The least code that is left out before there is a peak")
    least_nines: float = _threshold(0.0, "outlier", "The least row of nines that is a code")
    appliance: float = _threshold(25_000.0, "outlier", "What a stream on a steady standby may start to draw")
    standby_spread: float = _threshold(3.0, "outlier", "The most that a steady standby's peak is over its floor")
    run_spread: float = _threshold(30.0, "outlier", "Far ticks within this factor of each other are a new level")
    largest_step: float = _threshold(3000.0, "outlier", "Times the peak, beyond which a new level must last")
    lasting_ticks: int = _threshold(6, "outlier", "Ticks that such a level, or one that never varies, must last")
    lasting: int = _threshold(Duration(2 * HOUR), "outlier", "And the time")
    recurs_within: float = _threshold(1.5, "outlier", "A far tick within this factor of an earlier day's is true")

    reversed_share: float = _threshold(0.25, "reversed_sign", "Share of the peak, below zero, that is no standby draw")
    reversed_ticks: int = _threshold(3, "reversed_sign", "Different such ticks in a row that raise the flag")

    gap_granules: int = _threshold(3, "gap", "Granules after a gap that are flagged")

    flat_ticks: int | None = _threshold(12, "stuck", "Equal ticks in a row that are a stuck sensor")
    flat_time: int = _threshold(Duration(20 * MINUTE), "stuck", "And how long they must last")
    resting_share: float = _threshold(0.02, "stuck", "Share of the peak under which a stream may rest")
    saturated_share: float | None = _threshold(0.97, "stuck", "Share of the peak or `capacity` over which it may rest")

    high_sun: float | None = _threshold(None, "dark", "Clear sky in W/m² from which darkness is a fault")
    dark_share: float = _threshold(0.003, "dark", "Share of the clear sky that any cloud lets through")

    night_share: float = _threshold(0.03, "sun_mismatch", "Share of the peak that is output at night")
    twilight: int = _threshold(Duration(HOUR), "sun_mismatch", "So near to daylight, output flags only its time of day")
    least_output: float = _threshold(0.0, "sun_mismatch", "A sensor's offset, in the stream's unit, which never is")

    powers: tuple[int, ...] = _threshold((-6, -3, 3, 6), "scale_change", "Powers of ten that a unit may change by")
    fit: float = _threshold(0.3, "scale_change", "Decades outside the usual range within which a scale fits a value")
    rise_proof: int = _threshold(Duration(DAY), "scale_change", "Evidence that a larger scale needs")
    fall_proof: int = _threshold(Duration(DAY), "scale_change", "Evidence that a smaller scale needs")
    leap: float = _threshold(1.5, "scale_change", "Decades outside the usual range that are a leap")
    jump: float = _threshold(2.3, "scale_change", "Decades from one tick to the next that are a leap too")
    dips: bool = _threshold(False, "scale_change", "Whether a leap down to where it has often been is ordinary")
    doubt_after: int = _threshold(Duration(HOUR), "scale_change", "Evidence that is flagged, even with no leap")
    patience: int = _threshold(Duration(0), "scale_change", "Evidence against a scale that is borne")
    day_fit: float = _threshold(0.5, "scale_change", "Decades within which the scaled day must be like an earlier one")
    trial: int = _threshold(Duration(3 * DAY), "scale_change", "For so long, the former scale needs no proof")
    dimmest: float = _threshold(0.15, "scale_change", "Share of the peak that a larger scale must reach in that time")
    switches: bool = _threshold(True, "scale_change", "Whether a scale that comes and goes twice is true behaviour")
    passing: float | None = _threshold(
        2.0, "scale_change", "Decades over the peak from which some hours, seen once, are in another scale"
    )

    margin: float | None = _threshold(0.4, "regime_change", "Share of its range that a stream may leave it by")
    recurring: float = _threshold(1.0, "regime_change", "Times its range, beyond which the next day is flagged too")
    sustained: int = _threshold(Duration(2 * HOUR), "regime_change", "Time outside it, from which that holds as well")
    margin_days: float = _threshold(2.0, "regime_change", "Over the number of days seen, it adds to each margin")
    base_share: float | None = _threshold(0.5, "regime_change", "Share of its least at that time that is too little")
    export_share: float = _threshold(0.02, "regime_change", "Share of its highest that a first export must reach")
    brighter: float | None = _threshold(None, "regime_change", "Times its highest at that time that is too much")
    low_sun: float = _threshold(0.2, "regime_change", "Share of its highest under which shadows decide")

    suppressed_share: float | None = _threshold(0.2, "fault", "Share of the usual under which output is suppressed")
    suppressed_days: int = _threshold(4, "fault", "Days that a fault must have lasted")
    resumed_share: float = _threshold(0.1, "fault", "Share of the peak that output must return to")
    resumed_granules: int = _threshold(2, "fault", "Granules in a row that show its end")
    season_days: float = _threshold(math.inf, "fault", "Days after which the model from the fault is dropped")

    plan_tolerance: float = _threshold(0.05, "plan_broken", "Share of the peak by which a value may pass its plan")


_LOAD = Thresholds()
_PLANT = replace(
    _LOAD,
    far=4.0,
    beyond_capacity=1.5,
    appliance=0.0,
    rise_proof=Duration(0),
    switches=False,
    passing=None,
    base_share=None,
)
_PV = replace(_PLANT, fall_proof=Duration(6 * HOUR), brighter=1.3, season_days=10)

THRESHOLDS: dict[str, Thresholds] = {
    "load": _LOAD,
    "pv": _PV,
    # Irradiance has physical limits, and a sensor that rounds to 1 W/m2 can be flat for ten minutes at a clear noon.
    "irradiance": replace(
        _PV, far=None, beyond_capacity=None, flat_ticks=4, saturated_share=None, high_sun=200.0, least_output=50.0
    ),
    # Calms last for hours, and days of low and high output are the wind's nature.
    "wind": replace(
        _PLANT, fall_proof=Duration(12 * HOUR), doubt_after=Duration(3 * HOUR), margin=None, suppressed_share=None
    ),
    # Prices spike to some hundred times their usual, rest near zero, and are often flat for hours.
    "price": replace(
        _LOAD,
        far=1000.0,
        least_nines=99_999.0,
        appliance=0.0,
        flat_ticks=None,
        dips=True,
        doubt_after=Duration(6 * HOUR),
        patience=Duration(2 * HOUR),
        passing=None,
        margin=None,
        suppressed_share=None,
    ),
}
