"""Filtering beside MNE's: the reason it is written here."""

from collections.abc import Iterator

import mne
import numpy as np

from bids_app.numerics.filtering import convolve_centred
from validation.harness import Row, comparison, timed
from validation.references.mne_python import relative_error


def rows() -> Iterator[Row]:
    data = np.random.default_rng(0).normal(size=(100, 306, 250))
    taps = mne.filter.create_filter(None, 250, None, 40)
    filtered, ours = timed(lambda: convolve_centred(data, taps), 3)
    expected, theirs = timed(lambda: mne.filter.filter_data(data, 250, None, 40), 3)
    error = relative_error(filtered, expected)
    yield comparison("Low-pass of 100 epochs", 1, ours, theirs, error, target=3, tolerance=1e-9)
