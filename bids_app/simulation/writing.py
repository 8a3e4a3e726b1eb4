"""Writes a simulated study as a BIDS dataset."""

from itertools import product
from pathlib import Path
from typing import Literal

import mne
import mne_bids
import pandas as pd

from bids_app.anatomy.forward.conductor import ArrayCache
from bids_app.simulation.signals import SimulatedRun, simulate_run
from bids_app.simulation.study import Study
from bids_app.storage.atomic import write_json, write_text, writing

Form = Literal["raw", "cleaned", "epochs", "averages"]

_ENDINGS = {"cleaned": "proc-clean_raw.fif", "epochs": "epo.fif", "averages": "ave.fif"}


def write_study(study: Study, root: Path, cache: ArrayCache, form: Form = "epochs") -> Path:
    """As raw BIDS, or as a derivative of cleaned raw data, epochs or averages."""
    for (participant, label), (session, session_label), run in product(
        enumerate(study.labels), enumerate(study.sessions), range(study.runs)
    ):
        path = mne_bids.BIDSPath(
            subject=label,
            session=session_label,
            task=study.task,
            run=run + 1 if study.runs > 1 else None,
            datatype="eeg" if study.array.startswith("eeg") else "meg",
            root=root,
        )
        simulated = simulate_run(study, cache, participant, session, run)
        with writing(root), mne.use_log_level("error"):
            _write_run(simulated, path, form)
    describe_study(root, raw=form == "raw")
    if study.columns:
        table = pd.DataFrame(
            {"participant_id": [f"sub-{s}" for s in study.labels], **study.columns}
        )
        write_text(root / "participants.tsv", table.to_csv(sep="\t", index=False))
    return root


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
