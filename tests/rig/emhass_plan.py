"""Run by EMHASS's own Python: plans on the runtime parameters from standard input, and prints the plan as JSON.

The arguments are the address of a stand-in for Home Assistant, and a time zone.
"""

import asyncio
import json
import logging
import sys
from pathlib import Path

import emhass
from emhass import command_line, utils


async def planned(parameters, address, zone):
    root, log = Path(emhass.__file__).parent, logging.getLogger()
    paths = {"root_path": root, "data_path": Path.cwd(), "associations_path": root / "data/associations.csv"}
    config = await utils.build_config(paths, log, root / "data/config_defaults.json")
    config |= {"set_use_pv": True, "set_use_battery": True, "number_of_deferrable_loads": 0}
    secrets = {"hass_url": address, "long_lived_token": "none", "time_zone": zone}
    params = await utils.build_params(paths, secrets | {"Latitude": 48, "Longitude": 11, "Altitude": 0}, config, log)
    data = await command_line.set_input_data_dict(
        paths, "profit", json.dumps(params), parameters, "naive-mpc-optim", log
    )
    plan = await command_line.naive_mpc_optim(data, log, debug=True)
    await data["rh"].close()
    return plan.tz_convert("UTC").rename(index=lambda start: start.isoformat()).to_json()


print(asyncio.run(planned(sys.stdin.read(), *sys.argv[1:])))
