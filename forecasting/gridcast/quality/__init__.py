"""Data quality: every check of a stream's ticks, granules and inputs, and their thresholds.

No check changes the history. It flags the next forecast, and may conclude a span, which is applied on reading. This
folder may import `solar` and `timeseries`.
"""
