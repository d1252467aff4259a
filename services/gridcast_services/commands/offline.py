"""The commands that need no server."""

from __future__ import annotations

import logging
import time
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from gridcast_schemas.errors import GridcastError
from gridcast_schemas.settings import PERCENTILES, check_kind
from gridcast_services.commands import options
from gridcast_services.commands.terminal import print_table, progress

_log = logging.getLogger("gridcast")

_SITE = ("latitude", "longitude", "altitude", "capacity", "scale")


def models() -> None:
    """List the models."""
    from gridcast.models.registry import model_class, model_names

    print_table(
        [[name, (model_class(name).__doc__ or "").strip().partition("\n")[0]] for name in model_names()], numeric=False
    )


def backtest(
    file: options.File,
    kind: options.Kind,
    out: Annotated[Path, Option(metavar="DIR", help="For forecasts.csv, scores.json, report.html and more.")],
    granule: options.Granule = None,
    horizon: options.Horizon = None,
    model: Annotated[str | None, Option(metavar="NAME", help="One of `gridcast models`; auto unless given.")] = None,
    no_calibration: options.NoCalibration = False,
    percentiles: Annotated[bool, Option("--percentiles", help="Give the levels 0.01 to 0.99.")] = False,
    seed: options.Seed = None,
    latitude: options.Latitude = None,
    longitude: options.Longitude = None,
    altitude: options.Altitude = None,
    capacity: options.Capacity = None,
    above: Annotated[list[float] | None, Option(help="Score the probability of a value above this.")] = None,
    below: Annotated[list[float] | None, Option(help="Score the probability of a value below this.")] = None,
    ramp: Annotated[list[float] | None, Option(help="Score the probability of a move larger than this.")] = None,
    day_ahead: options.DayAhead = False,
    gate: options.Gate = None,
    known: options.Known = None,
    holidays: options.Holidays = None,
    no_auction: options.NoAuction = False,
    start: options.From = None,
    config: options.ConfigFile = None,
    stream: options.Stream = "backtest",
    timezone: options.Timezone = None,
    label: options.Label = None,
    value_column: options.ValueColumn = None,
    where: options.Where = None,
    time_column: options.TimeColumn = None,
    date_order: options.DateOrder = None,
    decimal: options.Decimal = None,
    scale: options.Scale = None,
    sampling: options.Sampling = None,
    max_silence: options.MaxSilence = None,
    unit: options.Unit = None,
    revisions: Annotated[
        Path | None, Option(metavar="FILE", help="Values that replaced those of FILE, each with its known_at.")
    ] = None,
    id_column: Annotated[
        str | None, Option(metavar="NAME", help="Backtest every series that this column names.")
    ] = None,
    workers: Annotated[int | None, Option(min=1, help="How many series run at once; one for each core.")] = None,
    ray: Annotated[str | None, Option(metavar="HOST:PORT", help="Run the series on this Ray cluster.")] = None,
    rival: options.Rival = None,
    period: Annotated[
        list[str] | None, Option(metavar="DURATION", help="Also forecast means over such clock periods.")
    ] = None,
    scenarios: Annotated[int | None, Option(help="How many paths each forecast has; 20 unless given.")] = None,
    weights: Annotated[
        list[str] | None, Option("--sum", metavar="COLUMN=WEIGHT", help="Forecast a sum of columns. Give one for each.")
    ] = None,
    minus: options.Minus = None,
) -> None:
    """Forecast a file as the engine would have, and score the result."""
    from gridcast.backtesting.files import write_backtest
    from gridcast.backtesting.findings import cautions
    from gridcast.reading.options import ReadOptions
    from gridcast_services.commands.inputs import prepare_jobs, prepare_walks
    from gridcast_services.commands.many import backtest_many

    how = ReadOptions(timezone, label, value_column, tuple(where or ()), kind, time_column, date_order, decimal)
    how = how._replace(minus=minus or ())
    flags = _flags(granule, horizon, no_calibration, seed, (latitude, longitude, altitude, capacity, scale))
    flags |= {"levels": PERCENTILES if percentiles else None, "above": above, "below": below, "ramp": ramp}
    flags |= _day_flags(day_ahead, gate, known, holidays, no_auction)
    flags |= {"sampling": sampling, "max_silence": max_silence, "unit": unit, "rival": rival}
    flags |= {"periods": period, "scenarios": scenarios, "sum": _weights(weights)}
    if id_column is not None and revisions:
        raise GridcastError("--revisions is for one series, and not for those of --id-column")
    if id_column is not None:
        return backtest_many(prepare_jobs(file, how, config, id_column, flags, model, start), file, out, workers, ray)
    if workers or ray:
        raise GridcastError("--workers and --ray spread the series of --id-column; one series runs on one core")
    [walk] = prepare_walks(file, how, config, stream, flags, [model], start, revisions)
    with progress("backtest", len(walk.series.seconds)) as advance:
        summary = write_backtest(walk, stream, file.name, out, advance)
    if not walk.statuses:
        raise GridcastError(f"no forecast was made: {walk.shortfall()}. {out / 'granules.csv'} shows what was read")
    for warning in cautions(walk, summary):
        _log.warning("%s", warning)
    settings = walk.settings
    reach = "a day in" if settings.day_ahead else settings.leads
    print(f"{walk.statuses.total():,} forecasts of {reach} steps of {settings.granule}, by {settings.model}")
    if overall := summary["overall"]:
        print(f"CRPS {overall['crps']:.4g}, against {overall['persistence_crps']:.4g} for persistence")
        print(
            f"CRPS {overall['reference_crps']:.4g} for the reference, the best of persistence, yesterday and last week"
        )
        print(", ".join(f"{row['picp']:.1%} inside the {name}% interval" for name, row in overall["intervals"].items()))
        if beside := summary["rival"]:
            print(f"MAE {beside['mae']:.4g}, against {beside['rival_mae']:.4g} for {beside['name']}")
    print(f"report: {out / 'report.html'}")


def compare(
    file: options.File,
    kind: options.Kind,
    models: Annotated[str, Option(metavar="A,B,...", help="Two or more of `gridcast models`.")],
    out: Annotated[Path, Option(metavar="DIR", help="For report.html and scores.json.")] = Path("comparison"),
    granule: options.Granule = None,
    horizon: options.Horizon = None,
    no_calibration: options.NoCalibration = False,
    seed: options.Seed = None,
    latitude: options.Latitude = None,
    longitude: options.Longitude = None,
    altitude: options.Altitude = None,
    capacity: options.Capacity = None,
    day_ahead: options.DayAhead = False,
    gate: options.Gate = None,
    known: options.Known = None,
    holidays: options.Holidays = None,
    no_auction: options.NoAuction = False,
    start: options.From = None,
    config: options.ConfigFile = None,
    stream: options.Stream = "backtest",
    timezone: options.Timezone = None,
    label: options.Label = None,
    value_column: options.ValueColumn = None,
    where: options.Where = None,
    time_column: options.TimeColumn = None,
    date_order: options.DateOrder = None,
    decimal: options.Decimal = None,
    scale: options.Scale = None,
    sampling: options.Sampling = None,
    max_silence: options.MaxSilence = None,
    unit: options.Unit = None,
    minus: options.Minus = None,
) -> None:
    """Backtest several models on one file, and test their differences."""
    from gridcast.backtesting import comparison
    from gridcast.backtesting.evaluation import Evaluation
    from gridcast.backtesting.findings import joint_cautions
    from gridcast.backtesting.report import comparison_report
    from gridcast.reading.options import ReadOptions
    from gridcast.reporting.writing import write_results
    from gridcast_services.commands.inputs import prepare_walks

    names: list[str | None] = list(dict.fromkeys(name.strip() for name in models.split(",") if name.strip()))
    if len(names) < 2:
        raise GridcastError("--models takes two or more names, with commas between them")
    how = ReadOptions(timezone, label, value_column, tuple(where or ()), kind, time_column, date_order, decimal)
    how = how._replace(minus=minus or ())
    flags = _flags(granule, horizon, no_calibration, seed, (latitude, longitude, altitude, capacity, scale)) | {
        "scenarios": 0
    }
    flags |= _day_flags(day_ahead, gate, known, holidays, no_auction)
    flags |= {"sampling": sampling, "max_silence": max_silence, "unit": unit}
    walks, results = prepare_walks(file, how, config, stream, flags, names, start), []
    walks[0].load_libraries()
    for walk in walks:
        evaluation, started = Evaluation(walk), time.process_time()
        with progress(walk.settings.model, len(walk.series.seconds)) as advance:
            for batch in walk.batches(advance):
                evaluation.add(batch)
        summary = evaluation.summary()
        if walk.shortfall() or not summary["overall"]:
            raise GridcastError(
                f"{walk.settings.model} cannot be compared: {walk.shortfall() or 'no forecast has an outcome'}"
            )
        results.append(comparison.ModelResult(summary, evaluation.losses(), time.process_time() - started))
    rows = comparison.compare(results, walks[0].settings)
    warnings = joint_cautions(walks, [result.summary for result in results])
    for warning in warnings:
        _log.warning("%s", warning)
    print_table(comparison.comparison_table(rows))
    page = comparison_report(file.name, rows, walks[0].settings, walks[0].notes + warnings)
    write_results(out, "scores.json", {"schema": 1, "models": rows}, page)
    print(f"report: {out / 'report.html'}")


def inspect(
    file: options.File,
    kind: Annotated[
        str | None, Option("--kind", metavar="KIND", help="Also checks the values against this kind.")
    ] = None,
    latitude: options.Latitude = None,
    longitude: options.Longitude = None,
    timezone: options.Timezone = None,
    label: options.Label = None,
    value_column: options.ValueColumn = None,
    where: options.Where = None,
    time_column: options.TimeColumn = None,
    date_order: options.DateOrder = None,
    decimal: options.Decimal = None,
    minus: options.Minus = None,
) -> None:
    """Show how a file is understood."""
    from gridcast.reading.inspection import describe
    from gridcast.reading.options import ReadOptions
    from gridcast.reading.reader import read_series

    if kind is not None:
        check_kind(kind)
    how = ReadOptions(timezone, label, value_column, tuple(where or ()), kind, time_column, date_order, decimal)
    how = how._replace(minus=minus or ())
    print_table(describe(read_series(file, how), kind, latitude, longitude), numeric=False)


def _flags(
    granule: str | None, horizon: str | None, no_calibration: bool, seed: int | None, site: tuple[float | None, ...]
) -> dict[str, Any]:
    """The stream settings that the flags give. None leaves a setting as it is."""
    settings = {"granule": granule, "horizon": horizon, "calibration": False if no_calibration else None, "seed": seed}
    return settings | dict(zip(_SITE, site, strict=True))


def _weights(pairs: list[str] | None) -> dict[str, float] | None:
    weights = {}
    for pair in pairs or ():
        name, _, weight = pair.rpartition("=")
        try:
            if not name or name in weights:
                raise ValueError
            weights[name] = float(weight)
        except ValueError:
            raise GridcastError(f"--sum {pair!r}: name each column once, with its weight, as in --sum pv=-1") from None
    return weights or None


def _day_flags(
    day_ahead: bool, gate: str | None, known: str | None, holidays: str | None, no_auction: bool
) -> dict[str, Any]:
    names = known and tuple(name.strip() for name in known.split(",") if name.strip())
    auction = False if no_auction else None
    return {
        "day_ahead": day_ahead or None,
        "gate": gate,
        "known": names or None,
        "holidays": holidays,
        "auction": auction,
    }
