"""Run by Home Assistant's own Python: starts only what the folder's configuration needs, and prints what it saw.

The arguments are that folder, the MQTT broker's port, and the sensor to wait for.
"""

import asyncio
import json
import logging
import sys

from homeassistant import auth, bootstrap, config, config_entries, core, loader
from homeassistant.helpers import recorder
from homeassistant.setup import async_setup_component


class Complaints(logging.Handler, list):
    __hash__ = logging.Handler.__hash__

    def emit(self, record):
        self.append(record.getMessage())


async def seen(folder, port, awaited):
    complaints = Complaints(logging.WARNING)
    logging.basicConfig(handlers=[complaints, logging.StreamHandler()])
    hass = core.HomeAssistant(folder)
    hass.config.skip_pip = True
    loader.async_setup(hass)
    written = await config.async_hass_config_yaml(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, written)
    await bootstrap.async_load_base_functionality(hass)
    hass.auth = await auth.auth_manager_from_config(hass, [], [])
    recorder.async_initialize_recorder(hass)
    for name in ("http", "recorder", "mqtt"):
        assert await async_setup_component(hass, name, written), name
    entry = config_entries.ConfigEntry(
        domain="mqtt",
        title="mqtt",
        data={"broker": "127.0.0.1", "port": int(port)},
        source="user",
        version=1,
        minor_version=1,
        options={},
        unique_id=None,
        discovery_keys={},
        subentries_data=[],
    )
    await hass.config_entries.async_add(entry)
    for name in ("mqtt_statestream", "rest_command", "automation"):
        assert await async_setup_component(hass, name, written), name
    await hass.async_start()
    async with asyncio.timeout(60):
        while not ((state := hass.states.get(awaited)) and state.attributes.get("steps")):
            await asyncio.sleep(0.2)
    await asyncio.sleep(1)  # for the sensors that are discovered after it
    hass.states.async_set("sensor.house_power", "412")
    hass.states.async_set("sensor.battery_state_of_charge", "40")
    [automation] = hass.states.async_entity_ids("automation")
    await hass.services.async_call("automation", "trigger", {"entity_id": automation}, blocking=True)
    await recorder.get_instance(hass).async_block_till_done()
    states = {each.entity_id: {"state": each.state, **each.attributes} for each in hass.states.async_all("sensor")}
    await hass.async_stop()
    return {"states": states, "complaints": list(complaints)}


print(json.dumps(asyncio.run(seen(*sys.argv[1:]))))
