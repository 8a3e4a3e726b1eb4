"""Which of an MRI's landmarks are read, and in which image."""

import json
import shutil

import nibabel
import numpy as np
import pytest
from mne.transforms import translation

from bids_app.errors import DataError
from bids_app.inputs.mri.fiducials import read_landmarks
from bids_app.notes import Notes
from tests.support.individuals import (
    PERSON,
    write_subjects,
)


@pytest.fixture
def subjects(shared_folder):
    return shared_folder("freesurfer-subjects", write_subjects)


def test_landmarks_are_those_of_the_session(subjects, tmp_path):
    sidecar = PERSON.write_t1w(tmp_path / "sub-01/anat/sub-01_T1w")
    right = json.loads(sidecar.read_text())["AnatomicalLandmarkCoordinates"]

    def read(landmarks, session):
        sidecar.write_text(json.dumps({"AnatomicalLandmarkCoordinates": landmarks}))
        return read_landmarks([sidecar], session, subjects / "sub-01", Notes())[1]

    both = {f"{name}_ses-2": voxel for name, voxel in right.items()}
    both |= {f"{name}_ses-1": list(np.add(voxel, 9)) for name, voxel in right.items()}
    np.testing.assert_allclose(read(both, "2"), PERSON.fiducials, atol=1e-6)
    with pytest.raises(DataError, match="which of its sets"):
        read(both, "3")
    for broken in (
        {"LPA": right["LPA"]},
        right | {"NAS": "n/a"},
        dict.fromkeys(right, (0, 0, 0)),
        [1],
    ):
        with pytest.raises(DataError, match="not three places"):
            read(broken, None)


def test_landmarks_are_read_in_the_scan_that_freesurfer_saw(tmp_path):
    first, second = (PERSON.write_t1w(tmp_path / f"ses-{n}/anat/sub-01_T1w") for n in (1, 2))
    seen = nibabel.load(first.with_suffix(".nii.gz"))
    moved = nibabel.Nifti1Image(seen.get_fdata(), translation(0, 9, 0) @ seen.affine)
    moved.to_filename(second.with_suffix(".nii.gz"))
    folder = PERSON.write(tmp_path / "sub-01", [])

    def read(folder):
        sidecar, _ = read_landmarks([first, second], "2", folder, notes := Notes())
        return sidecar, bool(notes.warnings)

    assert read(folder) == (second, True)
    assert read(shutil.copytree(folder, tmp_path / "sub-01_ses-1")) == (first, False)
    nibabel.MGHImage(np.zeros((4, 4, 4), np.uint8), seen.affine).to_filename(
        folder / "mri/rawavg.mgz"
    )
    assert read(folder) == (first, False)
