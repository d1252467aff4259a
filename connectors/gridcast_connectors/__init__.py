"""Kafka and Redis: the bus, the latest forecasts, the engine's durable state, and a client to subscribe with."""

from gridcast_connectors.subscriber import Subscriber

__all__ = ["Subscriber"]
