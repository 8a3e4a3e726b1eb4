"""Opens a file of epochs: all of its parts, or one of the runs that it joins."""

from pathlib import Path

import mne
import numpy as np

from bids_app.inputs.files import BIDSFile
from bids_app.inputs.layout.mne_bids_pipeline import JoinedRun
from bids_app.inputs.splits import later_parts, part_is_missing, require_all_read


def read_epochs(file: BIDSFile) -> mne.BaseEpochs:
    later = later_parts(file)
    try:
        epochs = _opened(file.path)
    except FileNotFoundError as error:
        unfetched = (number for number, path in later.items() if not path.exists())
        raise part_is_missing(file.path, next(unfetched, len(later) + 2)) from error
    # MNE does not say which files it read, but each part's events have to be among the whole's.
    read = [path for path in later.values() if _ends_with(epochs, _opened(path))]
    require_all_read(file, [file.path, *read])
    return _one_run(epochs, file) if isinstance(file, JoinedRun) else epochs


def _opened(path: Path) -> mne.BaseEpochs:
    # Unless delayed, projections are applied on each read, and spread a bad channel's NaN.
    return mne.read_epochs(path, proj="delayed", preload=False)


def _ends_with(whole: mne.BaseEpochs, part: mne.BaseEpochs) -> bool:
    return np.array_equal(whole.events[-len(part.events) :], part.events)


def _one_run(epochs: mne.BaseEpochs, file: JoinedRun) -> mne.BaseEpochs:
    run = epochs[np.flatnonzero(np.isin(epochs.selection, file.events))]
    run.selection = run.selection - file.events.start
    run.drop_log = epochs.drop_log[file.events.start : file.events.stop]
    if file.device_to_head:
        matrix = np.reshape(file.device_to_head, (4, 4))
        run.info["dev_head_t"] = mne.Transform("meg", "head", matrix)
    return run
