"""Head and forward models beside MNE's: the reason they are written here."""

from collections.abc import Iterator
from functools import partial

import mne
import numpy as np
from threadpoolctl import threadpool_limits

from bids_app.anatomy.forward.conductor import Conductor
from bids_app.anatomy.templates.cortex import template_cortex
from bids_app.anatomy.templates.fsaverage import template_head
from bids_app.simulation.sensors import sensor_info
from validation.harness import Row, comparison, timed
from validation.references import mne_python


def rows() -> Iterator[Row]:
    with threadpool_limits(1):
        yield _compare("MEG BEM and forward model", sensor_info("neuromag", 250), 1, 20484)
        yield _compare("EEG BEM and forward model", sensor_info("eeg64", 250), 3, 5124)


def _compare(what: str, info: mne.Info, n_layers: int, n_sources: int) -> Row:
    head, sources = template_head(), template_cortex(n_sources).positions
    to_mri = head.head_to_mri
    device_to_mri = info["dev_head_t"] and to_mri @ info["dev_head_t"]["trans"]
    conductor = Conductor(head, mne_python.NoCache())
    # First on a small head, so that neither side's compiling is counted.
    small = template_head(162)
    Conductor(small, mne_python.NoCache()).gain(info, sources[:9], to_mri, device_to_mri)
    mne_python.mne_forward(info, sources[:9], to_mri, mne_python.mne_bem(small, n_layers))
    gain, ours = timed(partial(conductor.gain, info, sources, to_mri, device_to_mri))
    forward, theirs = timed(
        lambda: mne_python.mne_forward(info, sources, to_mri, mne_python.mne_bem(head, n_layers))
    )
    expected = mne_python.gain_of(forward, to_mri)
    if n_layers == 3:
        gain, expected = (g - np.mean(g, axis=2, keepdims=True) for g in (gain, expected))
    error = mne_python.relative_error(gain, expected)
    return comparison(what, 1, ours, theirs, error, target=3, tolerance=5e-3)
