"""FreeSurfer subjects, their coregistration, other templates and supplied forward models."""

import json
import shutil

import mne
import mne_bids
import nibabel
import numpy as np
import pytest
from mne.transforms import apply_trans, translation

from bids_app import read_map
from bids_app.anatomy.forward.conductor import Conductor
from bids_app.anatomy.subjects.freesurfer import build_subject
from bids_app.anatomy.templates.cortex import template_cortex
from bids_app.anatomy.templates.fsaverage import template_head
from bids_app.anatomy.templates.spaces import source_space
from bids_app.errors import DataError
from bids_app.first_level.head_model import HeadModel
from bids_app.inputs.mri.fiducials import read_landmarks
from bids_app.inputs.mri.freesurfer import read_subject
from bids_app.notes import Notes
from bids_app.preprocessing.noise.whitener import nominal_whitener
from bids_app.simulation.heads import Misshape
from bids_app.simulation.writing import describe_study, write_raw
from tests.support.freesurfer import POSE, Person, outward_triangles, write_fsaverage, write_surface
from tests.support.studies import (
    assert_valid_derivative,
    at,
    load,
    only,
    positions,
    read_tsv,
    record,
)
from validation.references import mne_python

PERSON = Person()
CORTEX = template_cortex(1284)
VERTEX = int(np.argmin(np.linalg.norm(CORTEX.positions - [-0.042, -0.026, 0.054], axis=1)))
MNI = 1000 * CORTEX.positions[VERTEX]


@pytest.fixture(scope="module")
def subjects(tmp_path_factory):
    folder = tmp_path_factory.mktemp("subjects")
    PERSON.write(folder / "sub-01")
    write_fsaverage(folder / "fsaverage")
    return folder


def write_epochs(root, person=PERSON, array="neuromag", label="01", session=None, info=None):
    """A response at VERTEX of the person's cortex, computed by MNE."""
    info, generator = info or person.info(array), np.random.default_rng(0)
    head = Person(person.shape, 162).head
    bem = mne_python.mne_bem(head, 1 if array == "neuromag" else 3, (0.3, 0.042, 0.3))
    place = person.place(CORTEX.positions[[VERTEX]])
    forward = mne_python.mne_forward(person.info(array), place, person.head_to_mri, bem)
    field = mne_python.gain_of(forward, person.head_to_mri)[0].T @ [0, 1, 0]
    noise = np.sqrt(mne.make_ad_hoc_cov(info).data)
    field *= 4 / np.std(field / noise)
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


def write_forward(stem, subjects, info=None):
    space = mne.setup_source_space("sub-01", "oct4", subjects_dir=subjects, add_dist=False)
    bem = mne_python.mne_bem(Person(layer=162).head, 1)
    transform = mne.Transform("head", "mri", PERSON.head_to_mri)
    forward = mne.make_forward_solution(info or PERSON.info("neuromag"), transform, space, bem)
    mne.write_forward_solution(f"{stem}_fwd.fif", forward, overwrite=True)
    return forward


def peak_error(out):
    amplitude = load(out, "amplitude", "touch")
    return np.linalg.norm(positions(amplitude)[np.argmax(at(amplitude, 0.1))] - MNI)


def head_of(out):
    return record(out, "head")["Summary"]


def transform_error(out):
    found = mne.read_trans(only(out, "**/*desc-head_trans.fif"))["trans"]
    cortex = PERSON.place(CORTEX.positions)
    moved = apply_trans(found @ np.linalg.inv(PERSON.head_to_mri), cortex)
    return 1000 * np.linalg.norm(moved - cortex, axis=1).max()


def subject_in(folder):
    read, notes = read_subject(folder), Notes()
    parts = (read.whites, read.spheres, read.shells, read.fiducials)
    return build_subject(folder.name, *parts, str(folder), notes), " ".join(notes.warnings)


def test_sources_are_those_that_mne_morphs_from_fsaverage(subjects):
    group = mne.setup_source_space("fsaverage", "ico3", subjects_dir=subjects, add_dist=False)
    morphed = mne.morph_source_spaces(group, "sub-01", subjects_dir=subjects)
    theirs = np.concatenate([side["rr"][side["vertno"]] for side in morphed])
    subject, warnings = subject_in(subjects / "sub-01")
    ours = subject.sources(source_space(1284))
    np.testing.assert_allclose(np.sort(ours, axis=0), np.sort(theirs, axis=0), atol=1e-6)
    np.testing.assert_allclose(ours, PERSON.place(CORTEX.positions), atol=1e-6)
    assert subject.skull == "whole" and not warnings
    grid = source_space(0, 0.015)
    assert subject.head.depths(subject.sources(grid)).min() > 0.002
    gaps = np.linalg.norm(subject.sources(grid) - PERSON.place(grid.positions), axis=1)
    assert np.median(gaps) < 0.001


@pytest.mark.parametrize("array", ["ctf151", "eeg64"])
def test_the_lead_fields_of_an_individual_equal_mnes(array, tmp_path):
    person = Person(layer=162)
    subject, info = subject_in(person.write(tmp_path / "sub-01"))[0], person.info(array)
    to_mri, space, whitener = person.head_to_mri, source_space(1284), nominal_whitener(info)
    conductor = Conductor(subject.head, mne_python.NoCache(), is_shared=False)
    helmets = [info["dev_head_t"] and to_mri @ info["dev_head_t"]["trans"]]
    head = HeadModel(conductor, info, to_mri, to_mri, helmets, np.zeros(1), np.asarray, subject)
    conductivity = (0.3, 0.006, 0.3) if array == "eeg64" else (0.3,)
    model = mne.make_bem_model("sub-01", None, conductivity, tmp_path)
    # MNE's compiled code cannot take the byte order that FreeSurfer's files have.
    bem = mne.make_bem_solution([part | {"tris": part["tris"].astype(int)} for part in model])
    forward = mne_python.mne_forward(info, person.place(CORTEX.positions[::9]), to_mri, bem)
    theirs = subject.axes.T @ mne_python.gain_of(forward, to_mri) @ whitener.T
    # Off the mesh, the two find slightly different places for the electrodes.
    limit = 0.02 if array == "eeg64" else 1e-4
    assert mne_python.relative_error(head.gain(space, 0, whitener)[::9], theirs) < limit
    assert mne_python.relative_error(subject.axes, POSE[:3, :3]) < 0.01
    assert np.mean(np.sum(head.normals(1284) * CORTEX.normals, axis=1)) > 0.99


@pytest.mark.long
@pytest.mark.drawn
def test_own_anatomy_serves_every_kind_of_source(subjects, tmp_path, cortistat, out):
    data = tmp_path / "data"
    write_trans(write_epochs(data), inverted=True)
    shutil.copytree(subjects / "sub-01", data / "derivatives/freesurfer/subjects/sub-01")
    settings = ["anatomy.spacing=0.01", "dipoles.windows={ peak = [0.1, 0.11] }"]
    done = cortistat(data, "participant", analyses=["activation", "dipoles"], settings=settings)
    done.succeeds()
    assert not record(out, "head")["Warnings"]
    assert (head_of(out)["anatomy"]["source"], head_of(out)["fit"]) == ("individual", "trans file")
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
    assert head_of(out)["fit"] == "landmarks" and transform_error(out) < 10


def test_landmarks_are_those_of_the_session(subjects, tmp_path):
    sidecar = PERSON.write_t1w(tmp_path / "sub-01/anat/sub-01_T1w")
    right = json.loads(sidecar.read_text())["AnatomicalLandmarkCoordinates"]

    def read(landmarks, session):
        sidecar.write_text(json.dumps({"AnatomicalLandmarkCoordinates": landmarks}))
        return read_landmarks([sidecar], session, subjects / "sub-01", Notes())[1]

    both = {f"{name}_ses-2": place for name, place in right.items()}
    both |= {f"{name}_ses-1": list(np.add(place, 9)) for name, place in right.items()}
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


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        (None, "No _trans.fif file or T1w landmarks"),
        ("far", "mm from the scalp of sub-01"),
        ("stock", "is for fsaverage, not sub-01"),
        ("mirrored", "landmarks are mirrored"),
        ("two", "Nothing says whether"),
    ],
)
def test_without_a_sound_coregistration_the_points_are_fitted(
    fault, said, subjects, tmp_path, cortistat, out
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
    done = cortistat(
        data, "participant", "--fs-subjects-dir", subjects, settings=["activation.snr=9"]
    )
    assert said in done.succeeds().err
    assert head_of(out)["fit"] == "head points" and transform_error(out) < 4


@pytest.mark.parametrize(
    ("shells", "skull", "said"),
    [
        ((), "none", "no inner skull and no scalp"),
        (("outer_skin",), "none", "no inner skull,"),
        (("inner_skull",), "inner", "no scalp"),
        (("inner_skull", "outer_skin"), "inner", ""),
    ],
)
def test_missing_bem_surfaces_are_approximated(shells, skull, said, tmp_path):
    subject, warnings = subject_in(PERSON.write(tmp_path / "sub-01", shells))
    assert subject.skull == skull and said in warnings and bool(said) == bool(warnings)
    for ours, true in zip(subject.head.layers, PERSON.head.layers, strict=True):
        assert np.median(np.abs(true.project(ours.points).distances)) < 0.0015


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


@pytest.mark.drawn
def test_a_scaled_template_is_not_called_the_participants_own(subjects, tmp_path, cortistat, out):
    write_trans(write_epochs(data := tmp_path / "data"))
    folder = shutil.copytree(subjects / "sub-01", data / "sourcedata/freesurfer/01")
    (folder / "MRI scaling parameters.cfg").write_text("[MRI Scaling]\nsubject_from = fsaverage\n")
    cortistat(data, "participant", settings=["activation.snr=9"]).succeeds()
    page = (out / "sub-01.html").read_text("utf-8")
    assert "had been scaled to the participant" in page and "surfaces of an MRI" not in page


def test_bem_surfaces_of_any_mesh_and_their_faults(tmp_path):
    folder = PERSON.write(tmp_path / "sub-01", [])
    fine = template_head(10242).inner_skull
    write_surface(folder / "bem/inner_skull.surf", 1000 * PERSON.place(fine.points), fine.triangles)
    inner = subject_in(folder)[0].head.inner_skull
    np.testing.assert_allclose(inner.points, Person(layer=2562).head.inner_skull.points, atol=1e-7)
    points = np.random.default_rng(0).standard_normal((3100, 3))
    points *= 100 / np.linalg.norm(points, axis=1, keepdims=True)
    triangles = outward_triangles(points)
    centre = 1000 * inner.points.mean(axis=0)
    for name, radius in {"inner_skull": 0.9, "outer_skull": 0.85, "outer_skin": 1}.items():
        write_surface(folder / f"bem/{name}.surf", centre + radius * points, triangles[:, ::-1])
    subject, warnings = subject_in(folder)
    assert "touch, cross or have holes" in warnings and subject.skull == "inner"
    assert subject.head.inner_skull.volume == pytest.approx(4 / 3 * np.pi * 0.09**3, rel=0.01)
    write_surface(folder / "bem/inner_skull.surf", centre + 0.5 * points, triangles)
    with pytest.raises(DataError, match="of its cortex lies outside"):
        subject_in(folder)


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
        assert "own anatomy is not used" in done.err and said in done.err
        assert head_of(out)["anatomy"]["source"] == "template"


def test_a_supplied_forward_model_is_read_at_the_nearest_sources(
    subjects, tmp_path, cortistat, out
):
    stem = write_epochs(data := tmp_path / "data")
    forward = write_forward(stem, subjects)
    flags = ["--fs-subjects-dir", subjects]
    cortistat(data, "participant", *flags).succeeds()
    assert not record(out, "head")["Warnings"]
    assert head_of(out)["anatomy"]["source"] == "forward" and transform_error(out) < 0.01
    assert peak_error(out) < 15
    # Only a model that is really read can pass a change of its values on.
    before = load(out, "amplitude", "touch").data
    forward["sol"]["data"] *= 2
    forward["_orig_sol"] *= 2 if forward["_orig_sol"] is not forward["sol"]["data"] else 1
    mne.write_forward_solution(f"{stem}_fwd.fif", forward, overwrite=True)
    cortistat(data, "participant", *flags).succeeds()
    assert mne_python.relative_error(2 * load(out, "amplitude", "touch").data, before) < 1e-3


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        ("stranger", "made for the FreeSurfer subject sub-01"),
        ("channels", "lacks the channels MEG"),
        ("moved", "lie up to 5.0 mm apart"),
        ("truncated", "cannot be read"),
    ],
)
def test_a_forward_model_of_other_data_is_refused(fault, said, subjects, tmp_path, cortistat):
    stem, info = write_epochs(data := tmp_path / "data"), PERSON.info("neuromag")
    if fault == "moved":
        info["dev_head_t"]["trans"][0, 3] += 0.005
    write_forward(stem, subjects, info=mne.pick_info(info, range(fault == "channels", 306)))
    if fault == "truncated":
        only(data, "**/*_fwd.fif").write_bytes(only(data, "**/*_fwd.fif").read_bytes()[:900_000])
    flags = [] if fault == "stranger" else ["--fs-subjects-dir", subjects]
    done = cortistat(data, "participant", *flags, settings=["anatomy.source=forward"])
    done.fails(65, "sub-01_fwd.fif", said)


def test_the_pipelines_model_on_fsaverage_needs_no_freesurfer_folder(
    subjects, dataset, cortistat, out
):
    data = dataset(array="neuromag")
    info = mne.io.read_info(only(data, "**/*_epo.fif"))
    stem = data / "sub-01/meg/sub-01"
    to_mri = translation(0, 0.002, 0) @ template_head().head_to_mri
    space = mne.setup_source_space("fsaverage", "ico3", subjects_dir=subjects, add_dist=False)
    sphere = mne_python.mne_sphere(template_head(), to_mri)
    forward = mne.make_forward_solution(info, mne.Transform("head", "mri", to_mri), space, sphere)
    mne.write_forward_solution(f"{stem}_fwd.fif", forward)
    write_trans(stem, to_mri)
    cortistat(data, "participant").succeeds()
    assert head_of(out)["anatomy"]["source"] == "forward"
    supplied = at(load(out, "amplitude"), 0.1)
    only(data, "**/*_fwd.fif").unlink()
    cortistat(data, "participant", settings=["anatomy.meg_model=sphere"]).succeeds()
    assert (head_of(out)["anatomy"]["source"], head_of(out)["fit"]) == ("template", "trans file")
    assert mne_python.relative_error(supplied, at(load(out, "amplitude"), 0.1)) < 1e-3
    write_trans(stem)
    done = cortistat(data, "participant", settings=["anatomy.meg_model=sphere"])
    assert "sub-01_trans.fif is not used" in done.succeeds().err


@pytest.mark.long
@pytest.mark.drawn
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
