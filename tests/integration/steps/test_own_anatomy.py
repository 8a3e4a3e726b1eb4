"""The head step with FreeSurfer subjects: the participant's own, or another template."""

import shutil

import mne
import mne_bids
import numpy as np
import pytest
from mne.transforms import apply_trans, translation

from bids_app import read_map
from bids_app.anatomy.templates.fsaverage import template_head
from bids_app.anatomy.templates.spaces import source_space
from bids_app.simulation.writing import describe_study, write_raw
from tests.support.freesurfer import Person
from tests.support.individuals import (
    MNI,
    PERSON,
    head_of,
    peak_error,
    transform_error,
    write_epochs,
    write_subjects,
    write_trans,
)
from tests.support.studies import (
    assert_valid_derivative,
    at,
    only,
    read_tsv,
    record,
)
from validation.simulation.heads import Misshape


@pytest.fixture
def subjects(shared_folder):
    return shared_folder("freesurfer-subjects", write_subjects)


@pytest.mark.drawn(pixels=False)
def test_own_anatomy_serves_every_kind_of_source(subjects, tmp_path, cortistat, out):
    data = tmp_path / "data"
    write_trans(write_epochs(data), inverted=True)
    shutil.copytree(subjects / "sub-01", data / "derivatives/freesurfer/subjects/sub-01")
    settings = ["anatomy.spacing=0.01", "dipoles.windows={ peak = [0.1, 0.11] }"]
    done = cortistat(data, "participant", analyses=["activation", "dipoles"], settings=settings)
    done.succeeds()
    assert not record(out, "head")["Warnings"]
    assert (head_of(out).anatomy.source, head_of(out).fit) == ("individual", "trans file")
    assert peak_error(out) == 0
    dipole = read_tsv(out, "**/*_dipoles.tsv").iloc[0]
    true = apply_trans(np.linalg.inv(PERSON.head_to_mri), PERSON.place(MNI[None] / 1000))[0]
    assert np.linalg.norm(dipole[["head_x", "head_y", "head_z"]] - 1000 * true) < 1.5
    assert np.linalg.norm(dipole[list("xyz")] - MNI) < 2.5
    assert_valid_derivative(out)
    assert "the participant&#39;s own" in (out / "sub-01.html").read_text("utf-8")
    cortistat(
        data, "participant", settings=["anatomy.spacing=0.01", "anatomy.space=volume"]
    ).succeeds()
    volume = only(out, "**/*stat-amplitude*.nii.gz")
    peak = np.argmax(at(read_map(volume), 0.1))
    assert np.linalg.norm(1000 * source_space(0, 0.01).positions[peak] - MNI) < 10


@pytest.mark.parametrize(
    ("folder", "names"),
    [
        ("derivatives/freesurfer/subjects", ["sub-01_ses-a", "sub-01", "01"]),
        ("sourcedata/freesurfer", ["sub-01", "01", "sub-01_ses-b"]),
        ("derivatives/freesurfer-7.4", ["01"]),
        ("derivatives/freesurfer", ["sub-01_ses-b"]),
    ],
)
def test_the_first_of_its_names_is_found(folder, names, tmp_path, cortistat):
    data = tmp_path / "data"
    (data / "sub-01/ses-a/meg").mkdir(parents=True)
    mne.EpochsArray(np.zeros((2, 306, 5)), PERSON.info("neuromag")).save(
        data / "sub-01/ses-a/meg/sub-01_ses-a_task-touch_epo.fif"
    )
    describe_study(data, raw=False)
    for name in [*names, "sub-010", "sub-02"]:
        (data / folder / name / "surf").mkdir(parents=True)
    listed = cortistat(data, "participant", "--dry-run").succeeds().out
    assert f"{folder}/{names[0]}\n" in listed


def test_landmarks_give_the_transform_of_mne_bids(subjects, tmp_path, cortistat, out):
    data, info = tmp_path / "data", PERSON.info("neuromag", np.random.default_rng(1))
    write_epochs(tmp_path / "clean", session="meg", info=info)
    path = mne_bids.BIDSPath(subject="01", session="meg", task="touch", datatype="meg", root=data)
    write_raw(mne.io.RawArray(np.zeros((306, 10)), info), path)
    PERSON.write_t1w(data / "sub-01/ses-mri/anat/sub-01_ses-mri_T1w", ("LPA", "Nasion", "RPA"))
    flags = ["--derivatives", tmp_path / "clean", "--fs-subjects-dir", subjects]
    cortistat(data, "participant", *flags).succeeds()
    theirs = mne_bids.get_head_mri_trans(
        path.update(suffix="meg"),
        t1_bids_path=mne_bids.BIDSPath(subject="01", session="mri", root=data),
        fs_subject="sub-01",
        fs_subjects_dir=subjects,
    )
    ours = mne.read_trans(only(out, "**/*desc-head_trans.fif"))
    np.testing.assert_allclose(ours["trans"], theirs["trans"], atol=1e-5)
    assert head_of(out).fit == "landmarks" and transform_error(out) < 10


@pytest.mark.parametrize(
    ("fault", "code", "said"),
    [
        (None, "mri-fitted-to-points", "head points"),
        ("far", "coregistration-not-used", "mm from the scalp of sub-01"),
        ("stock", "coregistration-not-used", "is for fsaverage, not sub-01"),
        ("mirrored", "coregistration-not-used", "landmarks are mirrored"),
        ("two", "coregistration-not-used", "Nothing says whether"),
    ],
)
def test_without_a_sound_coregistration_the_points_are_fitted(
    fault, code, said, subjects, tmp_path, cortistat, out
):
    stem = write_epochs(data := tmp_path / "data")
    if fault == "far":
        write_trans(stem, translation(0, 0, 0.06) @ PERSON.head_to_mri)
    elif fault == "stock":
        write_trans(stem, template_head().head_to_mri)
    elif fault == "mirrored":
        PERSON.write_t1w(data / "sub-01/anat/sub-01_T1w", ("RPA", "NAS", "LPA"))
    elif fault == "two":
        write_trans(f"{stem}_desc-a"), write_trans(f"{stem}_desc-b")
    quick = ["activation.snr=9", "activation.window=[0.09,0.11]"]
    finished = cortistat(data, "participant", "--fs-subjects-dir", subjects, settings=quick)
    assert said in finished.succeeds().warned(code)
    assert head_of(out).fit == "head points" and transform_error(out) < 4


@pytest.mark.drawn("head", pixels=False)
def test_a_scaled_template_is_not_called_the_participants_own(subjects, tmp_path, cortistat, out):
    write_trans(write_epochs(data := tmp_path / "data"))
    folder = shutil.copytree(subjects / "sub-01", data / "sourcedata/freesurfer/01")
    (folder / "MRI scaling parameters.cfg").write_text("[MRI Scaling]\nsubject_from = fsaverage\n")
    cortistat(data, "participant", settings=["activation.snr=9"]).succeeds()
    page = (out / "sub-01.html").read_text("utf-8")
    assert "had been scaled to the participant" in page and "surfaces of an MRI" not in page


@pytest.mark.parametrize("fault", ["absent", "unfetched", "truncated", "unregistered"])
def test_a_broken_subject_gives_way_to_the_template_unless_asked_for(
    fault, subjects, tmp_path, cortistat, out
):
    write_epochs(data := tmp_path / "data")
    folder = shutil.copytree(subjects / "sub-01", data / "sourcedata/freesurfer/sub-01")
    sphere = folder / "surf/lh.sphere.reg"
    content = sphere.read_bytes()
    sphere.unlink()
    if fault == "unfetched":
        sphere.symlink_to("../../.git/annex/objects/x")
    elif fault == "truncated":
        sphere.write_bytes(content[:5000])
    elif fault == "unregistered":
        shutil.copy(folder / "surf/lh.sphere", sphere)
    said = {"absent": "no such file", "unfetched": "datalad get", "truncated": "cannot be read"}
    code, said = 66 if fault in ("absent", "unfetched") else 65, said.get(fault, "nothing like")
    cortistat(data, "participant", settings=["anatomy.source=individual"]).fails(
        code, "sub-01", said
    )
    if fault == "absent":
        done = cortistat(data, "participant", settings=["anatomy.meg_model=sphere"]).succeeds()
        warning = done.warned("anatomy-not-used")
        assert "own anatomy" in warning and said in warning
        assert head_of(out).anatomy.source == "template"


@pytest.mark.drawn(pixels=False)
def test_an_infant_template_is_warped_and_conducts_like_an_infant(tmp_path, cortistat, out):
    name, folder = "ANTS6-0Months3T", tmp_path / "templates"
    Person(Misshape(0.76, 1.05, 0.0)).write(folder / name, fiducials=True)
    infant = Person(Misshape(0.72, 1.1, 0.15))
    for label, seed in (("01", 0), ("02", 1)):
        info = infant.info("eeg64", np.random.default_rng(seed))
        write_epochs(data := tmp_path / "data", infant, "eeg64", label, info=info)
    missing = cortistat(data, "participant", "--template", name)
    missing.fails(64, name, "--fs-subjects-dir", "fetch_infant_template")
    assert not out.exists()
    done = cortistat(data, "participant", "--template", name, "--fs-subjects-dir", folder)
    done.succeeds()
    head = record(out / "sub-01", "head")
    assert not head["Warnings"]
    assert head["Settings"]["anatomy.conductivity"] == [0.3, 0.042, 0.3]
    assert head["Summary"]["anatomy"]["shaping"] == "warp"
    assert peak_error(out / "sub-01") < 15
    shutil.rmtree(folder)
    cortistat(data, "group").succeeds()
    page = (out / "group.html").read_text("utf-8")
    assert f"{name}, warped" in page and "0.3, 0.042 and 0.3 S/m" in page
