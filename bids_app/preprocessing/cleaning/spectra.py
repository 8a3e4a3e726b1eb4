"""Spectra of a sample of the signals, to show what cleaning changed."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bids_app.preprocessing.channels.selection import names_of
from bids_app.preprocessing.cleaning.stretches import native_cutter, stretches
from bids_app.runs import Run

SPECTRUM_COLUMNS = {
    "sensors": {"Description": "mag or grad"},
    "frequency": {"Description": "Frequency", "Units": "Hz"},
    "before": {"Description": "Amplitude density of good channels in the first run, in SI/√Hz"},
    "after": {"Description": "The same after the steps that come before ICA"},
}


def spectra(before: Run, after: Run, bads: Sequence[str]) -> pd.DataFrame:
    tables = []
    for kind in ("mag", "grad"):
        if not (names := names_of(before.info, [kind], bads)):
            continue
        cutter, rate = native_cutter(before, names, 2.0), before.info["sfreq"]
        frequencies = np.fft.rfftfreq(len(cutter.times), 1 / rate)[1:]
        table = pd.DataFrame({"sensors": kind, "frequency": frequencies})
        for stage, run in (("before", before), ("after", after)):
            powers = [
                _density(data, rate)
                for data in stretches(run, cutter, most=20)
                if np.isfinite(data).all()
            ]
            table[stage] = np.sqrt(np.mean(powers, axis=0)) if powers else np.nan
        tables.append(table)
    return pd.concat(tables)


def _density(data: np.ndarray, rate: float) -> np.ndarray:
    """The channels' mean periodogram above 0 Hz. SciPy's would slow every start by its import."""
    taper = np.hanning(data.shape[1] + 1)[:-1]
    transform = np.fft.rfft((data - data.mean(axis=1, keepdims=True)) * taper)[:, 1:]
    return 2 * np.mean(np.abs(transform) ** 2, axis=0) / (rate * np.sum(taper**2))
