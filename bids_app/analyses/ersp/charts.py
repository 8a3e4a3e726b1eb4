"""The time-frequency chart of all sources, as a table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bids_app.derivatives.reader import Result
from bids_app.derivatives.writer import StepFiles
from bids_app.summary import TimesSummary

_COLUMNS = {
    "Description": "Power averaged over all sources, relative to the baseline",
    "time": {"Description": "Time from the event", "Units": "s"},
    "frequency": {"Description": "Of the wavelet", "Units": "Hz"},
    "db": {"Description": "Change of power", "Units": "dB"},
}


def write_chart(
    files: StepFiles,
    db: np.ndarray,
    times: np.ndarray,
    frequencies: np.ndarray,
    sidecar: Mapping[str, Any],
    label: str,
) -> None:
    """`db` is (times, frequencies)."""
    axes = pd.MultiIndex.from_product([times, frequencies], names=["time", "frequency"])
    table = pd.DataFrame({"db": db.ravel()}, axes).reset_index()
    files.table(table, "chart", {**_COLUMNS, **sidecar}, cond=label)


def read_chart(result: Result[TimesSummary], label: str) -> np.ndarray:
    return result.table("chart", cond=label).db.to_numpy().reshape(len(result.summary.times), -1)
