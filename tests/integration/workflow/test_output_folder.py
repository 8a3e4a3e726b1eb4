"""What both levels write: a BIDS derivative, with a cohort for each session and task."""

from tests.support.studies import assert_valid_derivative, load, write_participants


def test_sessions_and_tasks_are_analysed_apart(dataset, shared_cortistat, out):
    dataset(participants=2, sessions=("pre", "post"), trials={"touch/hand": 10})
    data = dataset(participants=2, sessions=("pre",), task="sham", trials={"none": 10})
    shared_cortistat(data, "participant", output=out, drawn=True, pixels=False).succeeds()
    shared_cortistat(data, "group", output=out, drawn=["activation"], pixels=False).succeeds()
    assert sorted(path.name.split("_hemi")[0] for path in out.glob("group/*-L_*minsub*.gii")) == [
        "ses-post_task-touch_cond-touchhand",
        "ses-pre_task-sham_cond-none",
        "ses-pre_task-touch_cond-touchhand",
    ]
    assert load(out / "group", "minsubjects", "none").data.max() == 0
    assert "no evidence that any of 2" in (out / "group.html").read_text("utf-8")


def test_the_output_is_a_valid_derivative_whose_sources_resolve(dataset, cortistat, out):
    data = dataset(participants=2)
    write_participants(data, age=[3, 4])
    settings = ["regression.frequencies=[15, 25]", "regression.time_step=0.05"]
    settings += ["components.second_stimulus=0.3", "components.starts=1"]
    settings += ["components.dimensions=8", "components.permutations=100", "ersp.time_step=0.1"]
    cortistat(data, "participant", settings=settings, analyses=()).succeeds()
    settings = [
        "regression.cluster_p=0.3",
        "regression.regions=left insula",
        "regression.correlate=age",
    ]
    cortistat(data, "group", settings=settings).succeeds()
    files = assert_valid_derivative(out)
    assert len(files) > 100
    assert all(sidecar["Settings"]["epochs.window"] == "auto" for sidecar in files.values())
    assert "Benjamini & Heller, 2008" in (out / "logs" / "CITATION.md").read_text("utf-8")
    assert "@article{benjamini2008" in (out / "logs" / "CITATION.bib").read_text("utf-8")
