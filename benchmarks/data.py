"""Where the real measurements are."""

from __future__ import annotations

import os
import sys
from pathlib import Path


def data_folder() -> Path:
    folder = Path(os.environ.get("GRIDCAST_DATA", "")).absolute()
    if not (folder / "solar").is_dir():
        sys.exit("GRIDCAST_DATA must name the folder of real measurements; see docs/benchmarks/index.md")
    return folder


def use_one_thread() -> None:
    """Gives each process that is started from now on one thread."""
    os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
