"""The study that most tests run, and ways to read what a run wrote."""

import json
import subprocess
import sysconfig
from pathlib import Path
from urllib.parse import unquote, urlparse

import mne
import nibabel
import numpy as np
import pandas as pd

from bids_app import read_map
from bids_app.anatomy.templates.cortex import template_cortex
from bids_app.simulation.study import Response, Study

HAND = Response(near=(-42, -26, 54), latency=0.1, conditions=("touch/hand",), amplitude=150e-9)
SMALL = Study(
    participants=1,
    trials={"touch/hand": 20, "touch/foot": 20},
    responses=(HAND,),
    rate=100.0,
    window=(-0.25, 0.75),
)


def only(folder, pattern):
    (path,) = folder.glob(pattern)
    return path


def read_tsv(folder, pattern, **options):
    return pd.read_csv(only(folder, pattern), sep="\t", **options)


def load(folder, stat, condition="touchhand"):
    return read_map(only(folder, f"**/*_cond-{condition}_hemi-L_*_stat-{stat}_*.func.gii"))


def record(folder, step):
    return json.loads(only(folder, f"**/*desc-{step}_record.json").read_text("utf-8"))


def trials_table(folder):
    return read_tsv(folder, "**/*_trials.tsv")


def positions(estimate):
    return 1000 * template_cortex(len(estimate.data)).positions


def at(estimate, time):
    return estimate.data[:, np.argmin(np.abs(estimate.times - time))]


def localisation_error(amplitude, response=HAND):
    peak = np.argmax(at(amplitude, response.latency))
    return np.linalg.norm(positions(amplitude)[peak] - response.position)


def edit_epochs(path, change):
    """`change` may return new epochs, or alter those it gets."""
    epochs = mne.read_epochs(path)
    changed = change(epochs)
    (epochs if changed is None else changed).save(path, overwrite=True)


def samples(epochs):
    return epochs.get_data(copy=False)


def write_participants(root, **columns):
    table = pd.DataFrame(columns)
    table.insert(0, "participant_id", [f"sub-{number + 1:02d}" for number in table.index])
    table.to_csv(root / "participants.tsv", sep="\t", index=False)


def assert_valid_derivative(out):
    """Returns each data file's sidecar. Maps are expected at 1,284 sources."""
    description = json.loads((out / "dataset_description.json").read_text("utf-8"))
    assert (description["DatasetType"], description["CortistatFormatVersion"]) == ("derivative", 2)
    roots = {k: Path(unquote(urlparse(v).path)) for k, v in description["DatasetLinks"].items()}
    sidecars = {
        path: json.loads(path.with_name(path.name.split(".")[0] + ".json").read_text("utf-8"))
        for path in out.glob("**/*")
        if path.suffix in (".gii", ".gz", ".tsv", ".fif", ".h5")
    }
    for path, sidecar in sidecars.items():
        assert sidecar["Sources"]
        for uri in sidecar["Sources"]:
            _, name, relative = uri.split(":")
            assert ((roots | {"": out})[name] / relative).is_file()
        if path.suffix == ".gii":
            assert nibabel.load(path).darrays[0].data.shape == (642,)
            assert len(nibabel.load(path).darrays) == len(sidecar["Times"])
            assert sidecar["Units"]
    validator = Path(sysconfig.get_path("scripts")) / "bids-validator-deno"
    checked = subprocess.run([validator, out, "--format", "json"], capture_output=True, text=True)
    issues = json.loads(checked.stdout)["issues"]["issues"]
    assert [issue for issue in issues if issue["severity"] == "error"] == []
    return sidecars
