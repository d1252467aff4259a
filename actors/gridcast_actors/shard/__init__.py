"""One shard: reads its partitions, runs their streams, commits their outputs and saves snapshots.

A tick goes through `loop`, `processor` and `waves`. Only `actor` uses Ray. May import `refits` and `telemetry`.
"""
