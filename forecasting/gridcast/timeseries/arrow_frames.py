"""Takes the frames of Polars, Arrow and any other library that speaks Arrow's interface."""

from __future__ import annotations

from typing import Any

from gridcast.timeseries.series import KNOWN_AT
from gridcast_schemas.errors import GridcastError

_LONG_FRAME_ID = "unique_id"


def as_pandas(frame: Any, series: bool = False) -> Any:
    """Such a frame as pandas has it, with its column of times as the index. Anything else passes through.

    A long frame keeps its columns. With `series`, a frame of times and one more column becomes a Series.
    """
    import pandas as pd

    if isinstance(frame, pd.DataFrame | pd.Series) or not hasattr(frame, "__arrow_c_stream__"):
        return frame
    import pyarrow as pa

    try:
        found = pa.table(frame).to_pandas(date_as_object=False)
    except pa.ArrowException as error:
        raise GridcastError(f"expected a frame with a column of times: {error}") from None
    if _LONG_FRAME_ID in found:
        return found
    if not isinstance(found.index, pd.DatetimeIndex):
        times = [name for name in found.select_dtypes(["datetime", "datetimetz"]) if not name.endswith(KNOWN_AT)]
        if len(times) != 1:
            raise GridcastError(f"the frame must have one column of times, and has {', '.join(times) or 'none'}")
        found = found.set_index(times[0])
    return found.iloc[:, 0] if series and found.shape[1] == 1 else found
