"""Where the real measurements are."""

from __future__ import annotations

import os
import sys
from pathlib import Path


def data_folder() -> Path:
    folder = Path(os.environ.get("GRIDCAST_DATA", "")).absolute()
    if not (folder / "solar").is_dir():
        sys.exit("GRIDCAST_DATA must name the folder of real measurements; see docs/benchmarks.md")
    return folder
