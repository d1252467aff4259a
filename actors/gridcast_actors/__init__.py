"""The engine, on Ray or without: shards that host streams, and the supervisor that keeps the shards running.

Each folder imports only those after it: `supervision`, `shard`, `refits`, `telemetry`. `cluster` starts or joins Ray,
and `ray_logs` and `scratch` bound what is left on disk.
May import `gridcast_connectors`, `gridcast` and `gridcast_schemas`.
"""
