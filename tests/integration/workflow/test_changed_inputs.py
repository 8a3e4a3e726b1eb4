"""The group level pools only what the dataset still holds, and names what has changed in it."""

import json
import shutil

import pytest

from tests.support.studies import only

STUDY = {"participants": 3, "trials": {"touch/hand": 8}, "sessions": ("a",)}
QUICK = ["activation.window=[0.09,0.11]", "activation.snr=9"]
DOUBTS = ("inputs-gone", "inputs-foreign", "inputs-changed", "inputs-unchecked")


@pytest.fixture(scope="module")
def finished(shared_study, shared_cortistat, tmp_path_factory):
    output = tmp_path_factory.mktemp("finished") / "out"
    data = shared_study("raw", **STUDY)
    shared_cortistat(data, "participant", settings=QUICK, output=output).succeeds()
    shared_cortistat(data, "group", output=output).succeeds()
    return output


@pytest.fixture
def data(dataset, finished, out):
    """A copy of the dataset, in another place and with new times, and of its results."""
    shutil.copytree(finished, out)
    return dataset("raw", **STUDY)


@pytest.fixture
def group(cortistat, out):
    """Runs that level. Returns who was pooled, and the warnings about inputs by their codes."""

    def run(data, *flags, **options):
        finished = cortistat(data, "group", *flags, **options).succeeds()
        sidecar = json.loads(only(out, "group/*hemi-L*stat-amplitude*.json").read_bytes())
        doubts = {code: text for code in DOUBTS if (text := finished.warned(code))}
        page = (out / "group.html").read_text("utf-8")
        assert all(text[:40] in page for text in doubts.values())
        return [name.removeprefix("sub-") for name in sidecar["Participants"]], doubts

    return run


def rename(root, old, new, within="sub-*"):
    for path in [*sorted(root.glob(f"{within}/**/*"), reverse=True), *root.glob(within)]:
        if path.suffix in (".vhdr", ".vmrk", ".tsv"):
            path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")
        path.rename(path.with_name(path.name.replace(old, new)))


def test_a_moved_dataset_raises_no_doubt(data, group):
    assert group(data) == (["01", "02", "03"], {})


def test_a_withdrawn_participant_is_left_out_by_name(data, group, cortistat):
    shutil.rmtree(data / "sub-03")
    pooled, doubts = group(data)
    assert (pooled, [*doubts]) == (["01", "02"], ["inputs-gone"])
    assert "sub-03" in doubts["inputs-gone"] and "sub-01" not in doubts["inputs-gone"]
    assert "sub-03" in cortistat(data, "group", "--dry-run").succeeds().out
    assert group(data, "--participant-label", "01", "02") == (["01", "02"], {})
    cortistat(data, "group", "--participant-label", "03").fails(66, "sub-03", "no longer")
    assert group(data, settings=["check_inputs=false"]) == (["01", "02", "03"], {})


@pytest.mark.parametrize(
    ("old", "new", "label"), [("sub-03", "sub-30", "30"), ("ses-a", "ses-b", "03")]
)
def test_a_renamed_recording_counts_once(data, group, cortistat, out, old, new, label):
    rename(data, old, new, "sub-03")
    cortistat(data, "participant", "--participant-label", label, settings=QUICK).succeeds()
    shutil.rmtree(out / "group")
    pooled, doubts = group(data)
    assert (pooled, [*doubts]) == (["01", "02", label], ["inputs-gone"])
    assert "sub-03_ses-a" in doubts["inputs-gone"]


def test_another_dataset_in_the_same_folder_is_not_pooled(data, group, dataset, cortistat):
    other = dataset("raw", "other", **STUDY | {"participants": 2, "seed": 1})
    cortistat(other, "participant", "--participant-label", "02", settings=QUICK).succeeds()
    pooled, doubts = group(other)
    assert pooled == ["02"]
    assert "sub-01" in doubts["inputs-foreign"] and "sub-03" in doubts["inputs-gone"]
    pooled, doubts = group(data)
    assert (pooled, [*doubts]) == (["01", "03"], ["inputs-foreign"])


def test_corrected_deleted_and_added_files_are_named(data, group, cortistat):
    events = only(data, "sub-01/**/*_events.tsv")
    events.write_text("".join(events.read_text("utf-8").splitlines(True)[:-1]), "utf-8")
    (channels := only(data, "sub-02/**/*_channels.tsv")).unlink()
    added = only(data, "sub-03/**/*.vhdr").with_name("sub-03_ses-a_task-touch_run-2_events.tsv")
    added.write_text("onset\tduration\n")
    for unread in (
        "task-touch_physio.tsv.gz",
        "task-other_events.tsv",
        "task-touch_acq-b_events.tsv",
    ):
        added.with_name(f"sub-03_ses-a_{unread}").touch()
    pooled, doubts = group(data)
    assert (pooled, [*doubts]) == (["01", "02", "03"], ["inputs-changed"])
    assert all(path.name in doubts["inputs-changed"] for path in (events, channels, added))
    assert not any(word in doubts["inputs-changed"] for word in ("physio", "other", "acq-b"))
    cortistat(data, "participant", settings=QUICK).succeeds()
    assert group(data) == (["01", "02", "03"], {})


def test_content_that_datalad_dropped_is_neither_gone_nor_changed(data, group):
    for path in data.glob("sub-02/**/*_eeg.*"):
        path.unlink()
        path.symlink_to("../../../.git/annex/objects/absent")
    only(data, "sub-03/**/*.eeg").write_text("/annex/objects/MD5E-s1--0.eeg\n")
    assert group(data) == (["01", "02", "03"], {})


def test_without_the_recordings_all_results_are_pooled(data, group):
    rename(data, "task-touch", "task-else")
    pooled, doubts = group(data)
    assert (pooled, [*doubts]) == (["01", "02", "03"], ["inputs-unchecked"])
    for folder in data.glob("sub-*"):
        shutil.rmtree(folder)
    assert group(data) == (["01", "02", "03"], {})


def test_a_participant_deleted_from_either_of_two_datasets_is_left_out(dataset, cortistat, group):
    raw, cleaned = dataset("raw", **STUDY), dataset("cleaned", "cleaned", **STUDY)
    cortistat(raw, "participant", "--derivatives", cleaned, settings=QUICK).succeeds()
    assert group(raw) == (["01", "02", "03"], {})
    shutil.rmtree(raw / "sub-01")
    shutil.rmtree(cleaned / "sub-03")
    pooled, doubts = group(raw)
    assert (
        pooled == ["02"] and "sub-01" in doubts["inputs-gone"] and "sub-03" in doubts["inputs-gone"]
    )


def test_the_inputs_of_an_analysis_from_an_earlier_run_are_checked(dataset, cortistat):
    data, raw = dataset(participants=2), dataset("raw", "raw", participants=2)
    for table in raw.glob("**/*_events.tsv"):
        shutil.copy(table, data / table.relative_to(raw))
    settings = ["regression.measure=amplitude", "regression.source_window=false", *QUICK]
    cortistat(data, "participant", settings=settings, analyses=["regression"]).succeeds()
    cortistat(data, "participant", settings=settings).succeeds()
    events = only(data, "sub-02/**/*_events.tsv")
    events.write_text(events.read_text("utf-8") + "\n", "utf-8")
    changed = cortistat(data, "group").succeeds().warned("inputs-changed")
    assert events.name in changed and "sub-01" not in changed
