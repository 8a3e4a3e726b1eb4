"""The noise of each modality, and from other recordings."""

from dataclasses import replace

import pytest

from bids_app.simulation.signals import simulate_run
from tests.support.studies import SMALL, load, localisation_error, only, record

AT_THE_PEAK = "activation.window=[0.1, 0.11]"  # only the planted latency is read


@pytest.mark.parametrize(("use", "ranks"), [("all", [70, 63]), ("grad", [70]), ("eeg", [63])])
def test_meg_and_eeg_together_or_apart(use, ranks, shared_study, cortistat, out):
    data = shared_study("raw", array="neuromag+eeg64", meg_rank=70)
    cortistat(data, "participant", settings=[f"channels.use={use}", AT_THE_PEAK]).succeeds()
    assert [m["rank"] for m in record(out, "noise")["Summary"]["modalities"].values()] == ranks
    assert localisation_error(load(out, "amplitude")) < 15


@pytest.mark.parametrize(("source", "task"), [("empty-room", "noise"), ("rest", "rest")])
def test_noise_from_another_recording(source, task, dataset, cortistat, out, cache):
    data = dataset(array="ctf151")
    settings = [f"noise.source={source}", AT_THE_PEAK]
    cortistat(data, "participant", settings=settings).fails(66, "noise.source")
    quiet = simulate_run(replace(SMALL, array="ctf151", responses=(), seed=9), cache).raw()
    subject = "emptyroom" if source == "empty-room" else "01"
    path = data / f"sub-{subject}" / "meg" / f"sub-{subject}_task-{task}_raw.fif"
    path.parent.mkdir(parents=True, exist_ok=True)
    quiet.set_annotations(None).apply_function(lambda signal: signal / 2).save(path)
    cortistat(data, "participant", settings=settings).succeeds()
    noise = record(out, "noise")["Summary"]["modalities"]["MEG"]
    assert noise["source"] == source
    assert noise["whitened_variance"] == pytest.approx(4, rel=0.3)
    assert path.name in only(out, "**/*_cov.json").read_text("utf-8")
