"""Kafka and Redis: the bus, the latest forecasts, the engine's durable state, and clients to subscribe with.

`bus` is the protocol that `kafka` and `redis` both implement, and `opening` picks one of the two. `clients` imports
`stores`, which imports `redis`. `mqtt` is a connection to an MQTT broker. May import `gridcast` and `gridcast_schemas`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gridcast_connectors.clients.subscriber import Subscriber

if TYPE_CHECKING:
    from gridcast_connectors.clients.client import Client
    from gridcast_connectors.clients.outlook import Expired, NoForecast, Outlook
    from gridcast_connectors.clients.paths import Paths

__all__ = ["Client", "Expired", "NoForecast", "Outlook", "Paths", "Subscriber"]


def __getattr__(name: str) -> Any:
    """Imports `Client`, `Outlook` and their errors on first use, so a `Subscriber` never waits for pandas and SciPy."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.clients.{'client' if name == 'Client' else 'outlook'}"), name)
