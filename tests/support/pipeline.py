"""Raw studies for mne-bids-pipeline, and a way to run it."""

import json
import os
import subprocess
import sysconfig
from datetime import UTC, datetime
from itertools import product
from pathlib import Path

import mne
import mne_bids
import numpy as np
import pandas as pd

from bids_app.simulation.signals import simulate_run
from bids_app.simulation.writing import describe_study, write_raw

_DAY = datetime(2020, 1, 7, 10, tzinfo=UTC)
_STEPS = "preprocessing,sensor/make_evoked,sensor/make_cov,sensor/group_average"
# Its settings file is run as Python. Drawing its reports would take most of its time.
_WITHOUT_FIGURES = """
import mne as _mne
for _name in dir(_mne.Report):
    if _name.startswith("add_") and _name != "add_html":
        setattr(_mne.Report, _name, lambda *_, **__: None)
"""


def describe(root, maker="mne-bids-pipeline"):
    root.mkdir(exist_ok=True)
    description = {"Name": "x", "BIDSVersion": "1.9.0", "PipelineDescription": {"Name": maker}}
    (root / "dataset_description.json").write_text(json.dumps(description))
    return root


def run_pipeline(raw, derivative, **settings):
    settings = {
        "bids_root": str(raw),
        "deriv_root": str(derivative),
        "subjects_dir": str(raw),
        "run_source_estimation": True,  # or it writes no covariance; its source steps do not run
        **settings,
    }
    config = derivative.with_suffix(".py")
    config.write_text(_WITHOUT_FIGURES + "".join(f"{k} = {v!r}\n" for k, v in settings.items()))
    command = Path(sysconfig.get_path("scripts")) / "mne_bids_pipeline"
    done = subprocess.run(
        [command, "--config", config, "--steps", _STEPS, "--no-cache"],
        env=os.environ | {"MPLBACKEND": "agg", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-3000:]
    return derivative


def write_sessions(study, root, cache, change=None, empty_room=False):
    """Each trial is followed by a button press; its row has its `number`: 0…, 100… by run."""
    for participant, run in product(range(study.participants), range(study.runs)):
        raw = simulate_run(study, cache, participant, 0, run).raw()
        raw.annotations.append(raw.annotations.onset + 0.4, 0, "press")
        if change:
            change(raw, participant, run)
        raw.set_meas_date(_DAY)
        path = mne_bids.BIDSPath(
            subject=study.labels[participant],
            task=study.task,
            run=run + 1,
            datatype="meg" if "meg" in raw else "eeg",
            root=root,
        )
        write_raw(raw, path)
        table = path.copy().update(suffix="events", extension=".tsv").fpath
        events = pd.read_csv(table, sep="\t")
        trials = events.trial_type != "press"
        events["number"] = (100 * run + trials.cumsum() - 1).where(trials).astype("Int64")
        events.to_csv(table, sep="\t", index=False, na_rep="n/a")
    if empty_room:
        noise = 1e-13 * np.random.default_rng(0).standard_normal((raw.info["nchan"], 4000))
        room = mne_bids.BIDSPath("emptyroom", f"{_DAY:%Y%m%d}", "noise", root=root)
        write_raw(mne.io.RawArray(noise, raw.info), room)
    describe_study(root, raw=True)


def add_eye_movements(raw, generator):
    """Blinks and glances, each with its EOG channel."""
    moments = generator.uniform(1, raw.times[-1] - 1, (2, 12, 1))
    courses = 300e-6 * np.exp(-0.5 * ((raw.times - moments) / 0.06) ** 2).sum(axis=1)
    places = np.array([channel["loc"][:3] for channel in raw.info["chs"]])
    near = np.exp(-np.linalg.norm(places - [0, 0.1, 0], axis=1) / 0.04)
    raw[:] = raw.get_data() + np.c_[near, near * places[:, 0] / 0.03] @ courses
    eog = courses + 5e-6 * generator.standard_normal(courses.shape)
    info = mne.create_info(["VEOG", "HEOG"], raw.info["sfreq"], "eog")
    raw.add_channels([mne.io.RawArray(eog, info)], force_update_info=True)
