"""Takes apart and puts together frames of many series, in the long format that other forecasting libraries use."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from gridcast.timeseries.series import KNOWN_AT
from gridcast_schemas.errors import GridcastError

if TYPE_CHECKING:
    import pandas as pd

ID, TIME, VALUE = "unique_id", "ds", "y"


def split(frame: pd.DataFrame, known: Sequence[str] | None) -> Iterator[tuple[Any, pd.Series, pd.DataFrame | None]]:
    """Yields each id with its values and its known inputs. Other columns may be measurements, so are never used."""
    import pandas as pd

    if isinstance(known, str):
        raise GridcastError(f"known is a list of names, as in [{known!r}]")
    if lacking := [name for name in (ID, TIME, VALUE, *(known or ())) if name not in frame]:
        needed = f"a pandas Series with a DatetimeIndex, or a long frame with {ID}, {TIME}, {VALUE} and any inputs"
        raise GridcastError(f"expected {needed}; this frame has no column {lacking[0]!r}")
    if frame.empty or frame[ID].isna().any():
        raise GridcastError("the frame is empty" if frame.empty else f"a row has no {ID}")
    if not pd.api.types.is_datetime64_any_dtype(frame[TIME]):
        raise GridcastError(f"{TIME} must hold times, and not {frame[TIME].dtype}; pandas.to_datetime makes them")
    if known is None and (others := [str(name) for name in frame if name not in (ID, TIME, VALUE)]):
        advice = "name those that are known ahead in known=[...], or give known=[]"
        warnings.warn(f"the columns {', '.join(others)} are not used; {advice}", stacklevel=3)
    dates = [name for name in (KNOWN_AT, *(f"{name}_{KNOWN_AT}" for name in known or ())) if name in frame]
    for name, own in frame.set_index(TIME).groupby(ID, sort=False, observed=True):
        values = own[VALUE]
        if known and dates:  # a time then has a row for each revision
            values = values[~(values.isna() & values.index.duplicated(keep=False))]
            values = values[~pd.MultiIndex.from_arrays([values.index, values]).duplicated()]
        yield name.item() if hasattr(name, "item") else name, values, own[[*known, *dates]] if known else None


def stacked(frames: Mapping[Any, pd.DataFrame]) -> pd.DataFrame:
    """One frame of these, each row with its frame's id first."""
    import pandas as pd

    whole = pd.concat(frames.values(), ignore_index=True)
    whole.insert(0, ID, pd.Index(list(frames)).repeat([len(frame) for frame in frames.values()]))
    return whole.astype({name: "category" for name in ("status", "flags") if name in whole})
