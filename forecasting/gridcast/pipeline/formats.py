"""Brings a stream's saved parts from an earlier format into the present one. No other module knows those formats.

| Format | Differs from the next in that |
|---|---|
| 1 | It has no part `open`, its days are plain arrays, and it has no alarms or journal |
| 2 | It has no screen, gain or bounds, and its pending forecasts are a square of targets by leads |
| 3 | Its components are loose maps, and its history is divided by a gain in place of having spans |
| 4 | It has no shape, periods or scores of a rival, and a rolling `auto` is one of `models.auto.former` |
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from gridcast.packing import pack, unpack
from gridcast.timeseries.sealing import seal
from gridcast_schemas.durations import DAY

FORMAT = 5

_Saved = dict[str, Any]
_NEVER = np.iinfo(np.int64).min


def upgraded(parts: dict[str, bytes]) -> dict[str, bytes]:
    """The parts in the present format. Raises `ValueError` for a later one."""
    state = unpack(parts["state"])
    if (written := state.get("format")) in (4, FORMAT):
        return parts
    if written is not None:
        raise ValueError(f"it has format {written}, from a later gridcast; this one reads {FORMAT}")
    if "day_ahead" in state:
        return parts | {"state": pack(_day_ahead(state))}
    if "windows" in state:
        parts = parts | {name: seal(unpack(part)) for name, part in parts.items() if name.startswith("day:")}
    else:
        state |= unpack(parts["open"])
    ticks = {"intake": _intake(state), "known": state.get("known"), "waiting": state.get("waiting", [])}
    return parts | {"state": pack(_rolling(state)), "open": pack(ticks)}


def _rolling(state: _Saved) -> _Saved:
    issuer = state["issuer"]
    online = {
        "pending": _pending(issuer["pending"]),
        "offsets": np.vstack([issuer["calibration"]["offsets"], issuer["calibration"]["mood"]]),
        "regime": _regime(issuer.get("regime")),
        "rivals": issuer.get("rivals") or None,
    }
    settings = {"day_ahead": False, "known": [], "sampling": "mean"} | state["settings"]
    core = _core(state, settings, newest=state["quality"]["previous"] or 0)
    kept = {name: state[name] for name in ("schedule", "copula", "transform", "days", "granules_seen")}
    learned = {"online": online, "ranks": state.get("precedents") or None, "scorecard": _scorecard(state["scorecard"])}
    return {"format": FORMAT, "core": core, **kept, **learned}


def _day_ahead(state: _Saved) -> _Saved:
    ledger = state["ledger"]
    settings = {"day_ahead": True, "sampling": "mean"} | state["settings"]
    online = {"offsets": ledger["offsets"], "pending": dict(ledger["pending"]), "regime": _regime(ledger.get("regime"))}
    next_day, refit_due, overdue = state["clock"]
    return {
        "format": FORMAT,
        "core": _core(state, settings, newest=max(state["windows"]["closed"], 0)),
        "intake": _intake(state),
        "history": state["book"],
        "days": state["days"],
        "online": online,
        "copula_sums": ledger["sums"],
        "scorecard": _scorecard(ledger["scorecard"]),
        "next_day": next_day,
        "refit_due": refit_due,
        "overdue": overdue,
    }


def _core(state: _Saved, settings: _Saved, newest: int) -> _Saved:
    offset = state.get("granule_offset", 0)

    def end_of(number: int) -> int:
        return number * settings["granule"] + offset

    power, _, _, flagged_until, *_ = state.get("gain", [0, 0, 0, 0])
    gain, spans, bounds = 10.0**power, [], None
    if power:  # what is stored has been divided already, so the span holds for what comes next
        times = {"start": end_of(newest), "end": math.inf, "found": end_of(flagged_until) - DAY}
        spans = [{"id": 1, "cause": "scale_change", "factor": gain, **times}]
    if "bounds" in state:
        lowest, highest, seen = state["bounds"]
        bounds = {"lowest": lowest, "highest": highest, "seen": int(seen), "record": gain * max(highest, -lowest)}
    checks: _Saved = {}
    if quality := state.get("quality"):
        (value, granules, ticks), (gap_until, mismatch_until) = quality["flat"], quality["until"]
        checks = {
            "gap": {"previous": end_of(newest) if newest else 0, "until": end_of(gap_until)},
            "stuck": {"value": value * gain, "since": end_of(newest - granules) if granules else None, "ticks": ticks},
            "sun_mismatch": {"until": end_of(mismatch_until)},
        }
    return {
        "settings": settings,
        "granule_offset": offset,
        "newest": newest,
        "spans": {"spans": spans, "last_id": len(spans)},
        "quality": {"checks": checks},
        "amending": {},
        "bounds": bounds,
        "fitted": state["fitted"],
        "refit": None if state["refit"] is None else {"cutoff": state["refit"]},
    }


def _intake(state: _Saved) -> _Saved:
    intake = {"guard": state["guard"], "windows": _windows(state["windows"], state["settings"]["kind"])}
    if "intervals" in state:
        intake["intervals"] = dict(zip(("times", "waiting"), state["intervals"], strict=True))
    if "screen" in state:
        outliers, polarity = state["screen"]["outliers"], state["screen"]["polarity"]
        today = dict(zip(("low", "high", "day_end"), outliers["today"], strict=True))
        run = outliers["run"] and dict(zip(("since", "first", "count"), outliers["run"], strict=True))
        intake["screen"] = {
            "outliers": {"past": outliers["past"], "run": run, **today},
            "polarity": dict(zip(("reversed", "streak", "newest", "deepest"), polarity, strict=True)),
        }
    return intake


def _windows(windows: _Saved, kind: str) -> _Saved:
    if "open" in windows:
        stamps = [stamp for _, own, _ in windows["open"] for stamp in own]
        values = [value for _, _, own in windows["open"] for value in own]
        return windows | {"sampling": "mean", "stamps": stamps, "values": values}
    if "register" not in windows:
        return windows | {"sampling": "hold"}
    power, peak, _, before_reset, resolution = windows["register"]
    last = windows["newest"]
    register = {
        "generates": kind != "load",
        "last": last,
        "power": 0.0 if math.isnan(power) else power,
        "peak": peak,
        "resolution": resolution,
        "exports": power < 0,
        "rested_until": last and last[0],
    }
    if before_reset is not None and last[1] < before_reset:
        register["fall"] = {"before": [last[0], before_reset], "size": before_reset - last[1], "restarted": True}
        register["lost"] = not last[1]
    return windows | {"sampling": "counter", "register": register, "pieces": windows["spans"]}


def _regime(saved: list[Any] | None) -> _Saved:
    if not saved:
        return {}
    surprise, left, losses, _, _, doubted_until = saved
    return {"surprise": surprise, "left": left, "losses": losses, "doubted_until": doubted_until}


def _scorecard(saved: _Saved | None) -> _Saved | None:
    return saved | {"pending": _pending(saved["pending"]), "level": saved.get("level") or None} if saved else None


def _pending(saved: _Saved) -> _Saved:
    """One ring for each lead, from the square of targets by leads."""
    if "issued" in saved:
        return saved
    count = math.isqrt(saved["targets"].size)
    leads, targets = np.arange(1, count + 1), saved["targets"].reshape(count, count)
    square = saved["rows"].reshape(count, count, -1)
    waiting = (targets >= 0) & (targets >= targets[:, 0].max())
    rows, issued = np.zeros((leads.sum(), square.shape[-1]), np.float32), np.full(count, _NEVER)
    rows[(leads.cumsum() - leads + targets % leads)[waiting]] = square[waiting]
    issued[(targets - leads)[waiting] % count] = (targets - leads)[waiting]
    return {"rows": rows, "issued": issued}
