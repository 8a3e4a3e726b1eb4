"""What is redone and what is skipped, and what a failure leaves behind."""

import shutil
from unittest.mock import patch

import numpy as np
import pytest

from bids_app.workflow import participant
from tests.support.studies import edit_epochs, load, only, record, samples

PROCESS = participant._process
STEPS = {"trials", "noise", "head", "activation"}


def stamps(out):
    paths = {step: only(out, f"sub-01/**/*desc-{step}_record.json") for step in STEPS}
    return {
        name: path.stat().st_mtime_ns
        for name, path in (paths | {"report": out / "sub-01.html"}).items()
    }


def test_a_change_redoes_only_what_depends_on_it(dataset, cortistat, out):
    data, settings = dataset(), []

    def redone(*changes):
        before = stamps(out)
        settings.extend(changes)
        cortistat(data, "participant", settings=settings).succeeds()
        return {step for step, stamp in stamps(out).items() if stamp != before[step]}

    cortistat(data, "participant").succeeds()
    assert redone() == set()
    assert redone("activation.q=0.01", "random_seed=3") == set()
    assert redone("activation.snr=9") == {"activation", "report"}
    assert redone("noise.source=ad-hoc") == {"noise", "activation", "report"}
    assert redone("anatomy.sources=5124") == {"head", "activation", "report"}
    assert redone("epochs.conditions=hand") == STEPS | {"report"}
    assert {path.name.split("_")[2] for path in out.glob("**/*.gii")} == {"cond-hand"}
    only(data, "**/*_epo.fif").touch()
    assert redone() == set()
    edit_epochs(only(data, "**/*_epo.fif"), lambda epochs: epochs[1:])
    assert redone() == STEPS | {"report"}
    only(out, "**/*hemi-R*stat-t2*.gii").write_text("cut short")
    assert redone() == {"activation"}


def test_an_edited_table_is_noticed(dataset, cortistat, out):
    data = dataset("raw")
    cortistat(data, "participant").succeeds()
    table = only(data, "**/*_channels.tsv")
    table.write_text(table.read_text("utf-8").replace("good", "Bad ", 1), "utf-8")
    cortistat(data, "participant").succeeds()
    assert "marked bad: Fp1" in (out / "sub-01.html").read_text("utf-8")


def test_the_work_folder_can_be_deleted(dataset, cortistat, out, tmp_path):
    data = dataset()
    cortistat(data, "participant").succeeds()
    before = load(out, "t2").data
    for name in ("trials", "noise"):
        shutil.rmtree(tmp_path / "work" / name)
    assert "0 steps computed" in cortistat(data, "participant").succeeds().out
    only(out, "**/*touchhand_hemi-L*stat-t2*.gii").unlink()
    assert "1 step computed" in cortistat(data, "participant").succeeds().out
    np.testing.assert_array_equal(load(out, "t2").data, before)


def test_participants_with_one_helmet_position_share_a_forward_model(dataset, cortistat, tmp_path):
    data, work = dataset(array="ctf151", participants=3), tmp_path / "own"
    edit_epochs(only(data, "sub-02/**/*.fif"), lambda e: e.info["bads"].append(e.ch_names[0]))
    settings = ["anatomy.meg_model=sphere", "activation.window=[0.09,0.11]", "activation.snr=9"]
    cortistat(data, "participant", "--work-dir", work, settings=settings).succeeds()
    assert len(list(work.glob("forward-meg/*.npy"))) == 1


def process_without_report(*arguments):
    """Workers import this, and would not see the patches of the test's own process."""
    with patch.object(participant, "write_participant_report", return_value=[]):
        return PROCESS(*arguments)


def test_processes_and_threads_change_no_number(dataset, cortistat, tmp_path, monkeypatch):
    monkeypatch.setattr(participant, "_process", process_without_report)
    data = dataset(participants=2)
    outputs = [tmp_path / name for name in ("serial", "processes", "threads")]
    for output, flags in zip(
        outputs, [[], ["--nprocs", 2], ["--nprocs", 2, "--mem-gb", 1.5]], strict=True
    ):
        settings = ["regression.frequencies=[15, 25]", "regression.time_step=0.05"]
        cortistat(
            data, "participant", *flags, settings=settings, output=output, analyses=()
        ).succeeds()
    for step in ("activation", "ersp", "regression"):
        serial, *others = (record(output / "sub-02", step)["Outputs"] for output in outputs)
        assert others == [serial, serial]  # by their checksums
    assert "sub-02_task-touch: activation" in only(outputs[1], "logs/*.log").read_text("utf-8")


@pytest.mark.drawn("activation", pixels=False)
def test_one_failure_stops_nobody_else_and_stays_out_of_the_group(dataset, cortistat, out):
    data = dataset(participants=4)
    cortistat(data, "participant", "--participant-label", "01", "02", "sub-03").succeeds()
    edit_epochs(only(data, "sub-01/**/*_epo.fif"), lambda e: samples(e)[3, 5].fill(np.nan))
    cortistat(data, "participant", "--participant_label", "01", "02").fails(1, "sub-01", "NaN")
    assert "NaN or infinite" in (out / "sub-01.html").read_text("utf-8")
    missing = cortistat(data, "group").succeeds().warned("missing-from-group")
    assert "sub-01" in missing and "sub-04" in missing
    assert load(out / "group", "minsubjects").data.max() == 2  # not sub-01's earlier maps


def test_outputs_made_apart_can_be_copied_together(dataset, cortistat, out, tmp_path):
    data = dataset(participants=2)

    def run_elsewhere(label, *settings):
        output = tmp_path / label
        cortistat(
            data, "participant", "--participant-label", label, settings=settings, output=output
        )
        shutil.copytree(output / f"sub-{label}", out / f"sub-{label}", dirs_exist_ok=True)

    run_elsewhere("01")
    run_elsewhere("02", "filter.lowpass=30")
    cortistat(data, "group").fails(64, "filter.lowpass", "false for sub-01", "30.0 for sub-02")
    run_elsewhere("02")
    shutil.rmtree(data)
    cortistat(data, "group").succeeds()
    assert load(out / "group", "minsubjects").data.max() == 2
    assert "0 steps computed" in cortistat(data, "group").succeeds().out
    assert "1 step computed" in cortistat(data, "group", settings=["activation.q=0.01"]).out
    cortistat(data, "group", settings=["activation.snr=9"]).fails(64, "activation.snr", "this run")
    only(out / "sub-02", "**/*touchhand_hemi-R*logp*.gii").unlink()
    cortistat(data, "group").fails(66, "sub-02", "Copy it again")


def test_saved_settings_reproduce_the_run(dataset, cortistat, out):
    data = dataset()
    cortistat(data, "participant", settings=["epochs.reject=false", "activation.snr=4"]).succeeds()
    saved = out / "logs" / "settings-participant.toml"
    assert "0 steps computed" in cortistat(data, "participant", "--config", saved).out
