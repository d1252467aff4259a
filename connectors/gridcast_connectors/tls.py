"""The TLS settings that Kafka, MQTT and Redis have in common."""

from __future__ import annotations

import ssl

from gridcast_schemas.config import KafkaSettings, MqttSettings, RedisSettings
from gridcast_schemas.errors import GridcastError


def tls_context(settings: KafkaSettings | MqttSettings | RedisSettings) -> ssl.SSLContext:
    """A context that checks the server's certificate and name. Raises `GridcastError` if a file cannot be loaded."""
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
        if settings.cert_file:
            context.load_cert_chain(settings.cert_file, settings.key_file)
    except OSError as error:
        table = {KafkaSettings: "[kafka]", MqttSettings: "[mqtt]", RedisSettings: "[redis]"}[type(settings)]
        files = ", ".join(filter(None, (settings.ca_file, settings.cert_file, settings.key_file)))
        raise GridcastError(f"{table}: cannot load {files}: {error.strerror}") from None
    return context
