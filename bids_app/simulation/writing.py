"""Writes a simulated study as a BIDS dataset."""

from pathlib import Path
from typing import Literal

import mne
import mne_bids
import numpy as np
import pandas as pd

from bids_app.anatomy.forward.conductor import ArrayCache
from bids_app.simulation.signals import SimulatedRun, simulate_run
from bids_app.simulation.study import Study
from bids_app.storage.atomic import write_json, write_text, writing

Form = Literal["raw", "cleaned", "epochs", "averages"]

_ENDINGS = {"cleaned": "proc-clean_raw.fif", "epochs": "epo.fif", "averages": "ave.fif"}


def write_study(study: Study, root: Path, cache: ArrayCache, form: Form = "epochs") -> Path:
    """As raw BIDS, or as a derivative of cleaned raw data, epochs or averages."""
    for indices in np.ndindex(study.participants, len(study.sessions), study.runs):
        simulated = simulate_run(study, cache, *indices)
        with writing(root), mne.use_log_level("error"):
            _write_run(simulated, run_path(study, root, *indices), form)
    describe_study(root, raw=form == "raw")
    if study.columns:
        names = [f"sub-{label}" for label in study.labels]
        table = pd.DataFrame({"participant_id": names, **study.columns})
        write_text(root / "participants.tsv", table.to_csv(sep="\t", index=False))
    return root


def run_path(
    study: Study, root: Path, participant: int, session: int, run: int
) -> mne_bids.BIDSPath:
    return mne_bids.BIDSPath(
        subject=study.labels[participant],
        session=study.sessions[session],
        task=study.task,
        run=run + 1 if study.runs > 1 else None,
        datatype="eeg" if study.array.startswith("eeg") else "meg",
        root=root,
    )


def describe_study(root: Path, *, raw: bool) -> None:
    description = {
        "Name": "A study simulated by cortistat",
        "BIDSVersion": "1.10.0",
        "DatasetType": "raw" if raw else "derivative",
        "GeneratedBy": [{"Name": "cortistat", "Description": "simulation"}],
    }
    write_json(root / "dataset_description.json", description)


def write_raw(raw: mne.io.BaseRaw, path: mne_bids.BIDSPath) -> None:
    container = "FIF" if "meg" in raw else "BrainVision"
    raw.info["line_freq"] = 50
    with writing(path.root), mne.use_log_level("error"):
        mne_bids.write_raw_bids(raw, path, format=container, allow_preload=True, overwrite=True)


def _write_run(simulated: SimulatedRun, path: mne_bids.BIDSPath, form: Form) -> None:
    if form == "raw":
        write_raw(simulated.raw(), path)
        return
    path.mkdir()
    file = path.directory / f"{path.basename}_{_ENDINGS[form]}"
    if form == "averages":
        mne.write_evokeds(file, simulated.epochs().average(by_event_type=True), overwrite=True)
    else:
        (simulated.raw() if form == "cleaned" else simulated.epochs()).save(file, overwrite=True)
