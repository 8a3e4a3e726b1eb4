"""A simulated participant with a FreeSurfer subject, and how well a run found their response."""

from functools import cache

import mne
import mne_bids
import numpy as np
from mne.transforms import apply_trans

from bids_app.anatomy.subjects import build_subject
from bids_app.anatomy.summary import HeadSummary
from bids_app.anatomy.templates.cortex import template_cortex
from bids_app.inputs.mri.freesurfer import read_subject
from bids_app.notes import Notes
from bids_app.simulation.writing import describe_study
from tests.support.freesurfer import Person, write_fsaverage
from tests.support.studies import (
    at,
    load,
    only,
    positions,
    record,
)
from validation.references import mne_python

PERSON = Person()
CORTEX = template_cortex(1284)
VERTEX = int(np.argmin(np.linalg.norm(CORTEX.positions - [-0.042, -0.026, 0.054], axis=1)))
MNI = 1000 * CORTEX.positions[VERTEX]


def write_subjects(folder):
    PERSON.write(folder / "sub-01")
    write_fsaverage(folder / "fsaverage")


@cache
def _field(person, array):
    """Of a dipole at VERTEX of the person's cortex, computed by MNE."""
    head = Person(person.shape, 162).head
    bem = mne_python.mne_bem(head, 1 if array == "neuromag" else 3, (0.3, 0.042, 0.3))
    position, to_mri = person.place(CORTEX.positions[[VERTEX]]), person.head_to_mri
    forward = mne_python.mne_forward(person.info(array), position, to_mri, bem)
    return mne_python.gain_of(forward, to_mri)[0].T @ [0, 1, 0]


def write_epochs(root, person=PERSON, array="neuromag", label="01", session=None, info=None):
    """With a response at VERTEX."""
    info, generator = info or person.info(array), np.random.default_rng(0)
    field, noise = _field(person, array), np.sqrt(mne.make_ad_hoc_cov(info).data)
    field = field * (4 / np.std(field / noise))
    course = np.exp(-0.5 * ((np.arange(-20, 21) / 100 - 0.1) / 0.02) ** 2)
    data = np.outer(field, course) + noise[:, None] * generator.standard_normal(
        (30, len(noise), 41)
    )
    epochs = mne.EpochsArray(data, info, tmin=-0.2, event_id={"touch": 1})
    datatype = "meg" if array == "neuromag" else "eeg"
    path = mne_bids.BIDSPath(subject=label, session=session, datatype=datatype, root=root).mkdir()
    epochs.save(path.directory / f"{path.basename}_task-touch_epo.fif")
    mne.write_cov(path.directory / f"{path.basename}_cov.fif", mne.make_ad_hoc_cov(info))
    describe_study(root, raw=False)
    return path.directory / path.basename


def write_trans(stem, head_to_mri=None, inverted=False):
    stored = mne.Transform(
        "head", "mri", PERSON.head_to_mri if head_to_mri is None else head_to_mri
    )
    stored = mne.transforms.invert_transform(stored) if inverted else stored
    mne.write_trans(f"{stem}_trans.fif", stored, overwrite=True)


def peak_error(out):
    amplitude = load(out, "amplitude", "touch")
    return np.linalg.norm(positions(amplitude)[np.argmax(at(amplitude, 0.1))] - MNI)


def head_of(out):
    return HeadSummary(**record(out, "head")["Summary"])


def transform_error(out):
    fitted = mne.read_trans(only(out, "**/*desc-head_trans.fif"))["trans"]
    cortex = PERSON.place(CORTEX.positions)
    moved = apply_trans(fitted @ np.linalg.inv(PERSON.head_to_mri), cortex)
    return 1000 * np.linalg.norm(moved - cortex, axis=1).max()


def subject_in(folder):
    read, notes = read_subject(folder), Notes()
    parts = (read.whites, read.spheres, read.shells, read.fiducials)
    return build_subject(folder.name, *parts, str(folder), notes), notes
