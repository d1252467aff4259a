"""Calibrated forecasts from a stream of ticks, with no servers. docs/python.md is the guide.

The root holds the public names, and the modules that any folder may import: `arrays`, `executor`, `kernels`, `packing`
and `table`. `scores` is public, and imports none of the folders.

The folders, each of which imports only those after it: `backtesting` and `studies`, `reading` and `reporting`,
`pipeline`, `monitoring`, `postprocessing`, `training`, `models`, `algorithms` and `features`, `quality`, `solar`,
`timeseries`. Of the other packages, the library imports only `gridcast_schemas`.
"""

from gridcast import scores
from gridcast.backtesting.frames import backtest
from gridcast.backtesting.result import Backtest
from gridcast.stream import Stream
from gridcast_schemas.errors import GridcastError

__all__ = ["Backtest", "GridcastError", "Stream", "backtest", "scores"]
