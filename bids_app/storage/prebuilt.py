"""The read-only folder of what was built ahead, as in the container image."""

import os
from pathlib import Path

VARIABLE = "CORTISTAT_PREBUILT"
ARRAYS = "arrays"  # laid out like a work folder
CACHES = "caches"  # of numba and Matplotlib


def prebuilt(part: str) -> Path | None:
    root = os.environ.get(VARIABLE)
    return Path(root, part) if root and Path(root, part).is_dir() else None
