"""Calibrated forecasts from a stream of ticks, with no servers. docs/python.md is the guide."""

from gridcast import scores
from gridcast.backtesting.frames import Backtest, backtest
from gridcast.stream import Stream
from gridcast_schemas.errors import GridcastError

__all__ = ["Backtest", "GridcastError", "Stream", "backtest", "scores"]
