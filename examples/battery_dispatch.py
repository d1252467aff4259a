"""Schedules a battery on the joint scenarios of a site's PV, load and price, anew with each price forecast.

    python battery_dispatch.py PV_STREAM LOAD_STREAM PRICE_STREAM [--once]

The streams share a `group` and a granule. Power is in kW, and prices are per MWh. It only prints its decision: send
that to your inverter, and read the state of charge from there.
"""

from __future__ import annotations

import argparse
import sys
from datetime import datetime
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from gridcast import GridcastError
from gridcast_connectors import Client, NoForecast
from gridcast_schemas import Scenarios


class Site(NamedTuple):
    capacity: float = 100.0
    """kWh"""
    power: float = 50.0
    efficiency: float = 0.95
    """Each way."""
    import_fee: float = 60.0
    """Per MWh, on top of the price. Exports earn the price alone."""
    wear: float = 20.0
    """Per MWh discharged."""


def decide(site: Site, stored: float, worth: float, demand: np.ndarray, price: np.ndarray, hours: float) -> float:
    """The power to charge with now, negative to discharge, that gives the least cost over equally likely futures.

    `demand` (load less PV) and `price` are (paths, steps). `worth` is per MWh that is left in the battery at the end.
    All paths share the first step; after it, each goes on as is best for it.
    """
    paths, steps = price.shape
    one, none = sparse.eye_array(paths * steps), sparse.csr_array((paths * steps,) * 2)
    change = sparse.kron(sparse.eye_array(paths), sparse.eye_array(steps) - sparse.eye_array(steps, k=-1))
    first = (np.arange(paths * steps) % steps == 0).astype(float)
    alike = sparse.kron(sparse.csr_array(np.diff(np.eye(paths), axis=0)), sparse.eye_array(1, steps))
    # For each path and step: charging, discharging, imports, and the energy stored at its end.
    balance = [-hours * site.efficiency * one, hours / site.efficiency * one, none, change]
    costs = [price, site.wear - price, np.full(price.shape, site.import_fee), -worth / hours * np.roll(first, -1)]
    plan = linprog(
        np.concatenate([each.ravel() for each in costs]),
        A_ub=sparse.hstack([one, -one, -one, none]),
        b_ub=-demand.ravel(),
        A_eq=sparse.block_array([balance, [alike, None, None, None], [None, alike, None, None]]),
        b_eq=np.concatenate([stored * first, np.zeros(2 * (paths - 1))]),
        bounds=np.repeat([(0, site.power), (0, site.power), (0, np.inf), (0, site.capacity)], paths * steps, axis=0),
    )
    if not plan.success:
        raise ValueError(f"no schedule was found: {plan.message}")
    # At negative prices the plan may charge and discharge at once, which one inverter cannot.
    room = (site.capacity - stored) / site.efficiency / hours
    return min(plan.x[0] - plan.x[paths * steps], room) + 0.0


def stored_after(site: Site, stored: float, power: float, hours: float) -> float:
    moved = hours * power * (site.efficiency if power > 0 else 1 / site.efficiency)
    return min(max(stored + moved, 0), site.capacity)


def futures(client: Client, streams: list[str], start: datetime) -> tuple[list[np.ndarray], float]:
    """Each stream's paths from `start` on, and a step's hours. A late member's older paths still fit the others'."""
    found: list[Scenarios] = []
    for name in streams:
        if (scenarios := client.scenarios(name)) is None:
            raise NoForecast(f"{name!r} has no current scenarios")
        found.append(scenarios)
    if found[0].group is None or len({(each.group, each.granule_seconds) for each in found}) > 1:
        raise GridcastError("the three streams need the same group and the same granule")
    granule, start = found[0].granule_seconds, max(start, *(each.start for each in found))
    paths = [np.array(each.paths)[:, int((start - each.start).total_seconds()) // granule :] for each in found]
    if not (steps := min(each.shape[1] for each in paths)):
        raise NoForecast("one stream's scenarios end before another's begin")
    return [each[:, :steps] for each in paths], granule / 3600


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("streams", nargs=3, metavar="STREAM", help="PV, load and price")
    parser.add_argument("--redis", default="redis://127.0.0.1:6390")
    parser.add_argument("--worth", type=float, default=90.0, help="of a stored MWh at the horizon's end")
    parser.add_argument("--once", action="store_true", help="stop after one decision")
    options, site = parser.parse_args(), Site()
    stored = site.capacity / 2
    with Client(options.redis) as client:
        for outlook in client.subscribe(options.streams[2]):
            start = outlook.forecast.issued_at
            try:
                (pv, load, price), hours = futures(client, options.streams, start)
            except NoForecast as error:
                print(f"{start:%H:%M} UTC: rest, since {error}", flush=True)
            else:
                power = decide(site, stored, options.worth, load - pv, price, hours)
                stored = stored_after(site, stored, power, hours)
                print(f"{start:%H:%M} UTC: charge {power:+.1f} kW, to {stored:.0f} kWh", flush=True)
            if options.once:
                return


if __name__ == "__main__":
    try:
        main()
    except GridcastError as error:
        sys.exit(str(error))
