"""Forward models that come with the data."""

import mne
import pytest
from mne.transforms import translation

from bids_app.anatomy.templates.fsaverage import template_head
from tests.support.freesurfer import Person
from tests.support.individuals import (
    PERSON,
    head_of,
    peak_error,
    transform_error,
    write_epochs,
    write_subjects,
    write_trans,
)
from tests.support.studies import (
    at,
    load,
    only,
    record,
)
from validation.references import mne_python


@pytest.fixture
def subjects(shared_folder):
    return shared_folder("freesurfer-subjects", write_subjects)


@pytest.fixture(scope="module")
def computed(shared_folder):
    subjects = shared_folder("freesurfer-subjects", write_subjects)
    space = mne.setup_source_space("sub-01", "oct4", subjects_dir=subjects, add_dist=False)
    bem = mne_python.mne_bem(Person(layer=162).head, 1)
    transform = mne.Transform("head", "mri", PERSON.head_to_mri)
    return mne.make_forward_solution(PERSON.info("neuromag"), transform, space, bem)


@pytest.fixture
def forward(computed):
    """MNE's, for the person's own cortex."""
    return computed.copy()


def test_a_supplied_forward_model_is_read_at_the_nearest_sources(
    forward, subjects, tmp_path, cortistat, out
):
    stem = write_epochs(data := tmp_path / "data")
    mne.write_forward_solution(f"{stem}_fwd.fif", forward)
    flags = ["--fs-subjects-dir", subjects]
    cortistat(data, "participant", *flags).succeeds()
    assert not record(out, "head")["Warnings"]
    assert head_of(out).anatomy.source == "forward" and transform_error(out) < 0.01
    assert peak_error(out) < 15
    # Only a model that is really read can pass a change of its values on.
    before = load(out, "amplitude", "touch").data
    forward["sol"]["data"] *= 2
    if forward["_orig_sol"] is not forward["sol"]["data"]:
        forward["_orig_sol"] *= 2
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
def test_a_forward_model_of_other_data_is_refused(
    fault, said, forward, subjects, tmp_path, cortistat
):
    stem = write_epochs(data := tmp_path / "data")
    if fault == "moved":
        forward["info"]["dev_head_t"]["trans"][0, 3] += 0.005
    elif fault == "channels":
        forward.pick_channels(forward.ch_names[1:])
    mne.write_forward_solution(f"{stem}_fwd.fif", forward)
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
    assert head_of(out).anatomy.source == "forward"
    supplied = at(load(out, "amplitude"), 0.1)
    only(data, "**/*_fwd.fif").unlink()
    cortistat(data, "participant", settings=["anatomy.meg_model=sphere"]).succeeds()
    assert (head_of(out).anatomy.source, head_of(out).fit) == ("template", "trans file")
    assert mne_python.relative_error(supplied, at(load(out, "amplitude"), 0.1)) < 1e-3
    write_trans(stem)
    done = cortistat(data, "participant", settings=["anatomy.meg_model=sphere"]).succeeds()
    assert "sub-01_trans.fif" in done.warned("transform-not-for-template")
