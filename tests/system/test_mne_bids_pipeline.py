"""The real mne-bids-pipeline, and every analysis on what it leaves."""

import json
from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest

from bids_app import read_map
from bids_app.anatomy.templates.parcels import symmetric_parcels
from bids_app.anatomy.templates.volume import brain_grid
from bids_app.simulation.coupling import Link, StateStudy, simulate_states
from bids_app.simulation.study import Rhythm
from tests.support.pipeline import add_eye_movements, run_pipeline, write_sessions
from tests.support.studies import (
    HAND,
    SMALL,
    load,
    localisation_error,
    only,
    positions,
    read_tsv,
    record,
)

BETA = Rhythm((40, -16, 60), 0.4, ("touch/foot",), amplitude=80e-9, width=0.08, frequency=20)
LINK = Link(("L postcentral", "R inferiorparietal 2"), "ppc", (4.5, 7.5), ("on",), 100e-9)
EEG = replace(SMALL, participants=3, runs=2, responses=(HAND, BETA), window=(-0.5, 0.9))
COUPLED = StateStudy("eeg64", stretches=(("on", 60.0),), links=(LINK,), rate=EEG.rate)
ANALYSES = ["activation", "ersp", "regression", "components", "networks", "dipoles", "tomography"]
SETTINGS = [
    'epochs.conditions=["hand", "foot"]',
    "epochs.reject=false",
    "anatomy.spacing=0.014",
    "activation.window=[0.05, 0.15]",
    "ersp.bands={beta=[16, 24]}",
    "regression.formula=hand + previous(number)",
    "regression.measure=amplitude",
    "regression.source_window=false",
    "components.starts=1",
    "components.dimensions=20",
    "networks.states=touch",
    "networks.bands={theta=[4, 8]}",
    "networks.simulation={duration=60, collapse=10, coupled=5, uncoupled=10}",
    "dipoles.windows={early=[0.08, 0.12]}",
    "tomography.window=[-0.05, 0.15]",
    "tomography.regions={hand={at=[-42, -26, 54]}}",
    'tomography.factors={limb=["hand", "foot"]}',
]


@pytest.fixture(scope="module")
def eeg(tmp_path_factory, cache):
    """With ICA against eye movements, a few rejected epochs, and every file split."""
    raw = tmp_path_factory.mktemp("pipeline") / "raw"

    def add(signal, participant, run):
        coupled = simulate_states(COUPLED, cache, 2 * participant + run)
        signal[:] = signal.get_data() + coupled.get_data(stop=signal.n_times)
        add_eye_movements(signal, np.random.default_rng([participant, run]))

    write_sessions(EEG, raw, cache, add)
    for table in raw.glob("**/*run-1_events.tsv"):
        onset = pd.read_csv(table, sep="\t").query("number == 7").onset.item()
        header = table.read_text("utf-8-sig").splitlines()[0].split("\t")
        row = {"onset": str(onset), "duration": "0.1", "trial_type": "BAD_cough"}
        with table.open("a") as file:
            file.write("\t".join(row.get(column, "n/a") for column in header) + "\n")
    return raw, run_pipeline(
        raw,
        raw.with_name("derivative"),
        ch_types=["eeg"],
        task="touch",
        conditions=["hand", "foot"],
        contrasts=[("hand", "foot")],
        decode=False,
        epochs_tmin=-0.45,
        epochs_tmax=0.85,
        l_freq=1.0,
        h_freq=40.0,
        spatial_filter="ica",
        ica_n_components=15,
        _epochs_split_size="2MB",
        _raw_split_size="2MB",
    )


def table(folder, ending):
    return read_tsv(folder, f"**/*_desc-{ending}.tsv")


def distance(place, planted=HAND):
    return np.linalg.norm(np.asarray(place, float) - planted.position)


def removed(derivative):
    components = read_tsv(derivative, "sub-01/*/*_components.tsv")
    return int((components.status == "bad").sum())


@pytest.mark.parametrize("given", ["as BIDS_DIR", "by --derivatives"])
def test_every_analysis_finds_what_was_planted(given, eeg, cortistat, out):
    raw, derivative = eeg
    data, *flags = [derivative] if given == "as BIDS_DIR" else [raw, "--derivatives", derivative]
    told = cortistat(data, "participant", *flags, settings=SETTINGS, analyses=ANALYSES).succeeds()
    cortistat(data, "group").succeeds()
    assert "mne-bids-pipeline" not in told.err and not told.warned("history-from-stored-order")
    assert sorted(path.name for path in out.glob("sub-*/")) == ["sub-01", "sub-02", "sub-03"]
    first, group = out / "sub-01", out / "group"

    stored = mne.read_epochs(only(derivative, "sub-01/*/*touch_proc-clean_split-01_epo.fif"))
    assert (
        list(derivative.glob("sub-01/*/*clean_split-02_epo.fif"))
        and stored.event_id["touch/foot"] == 2
    )
    trials = table(first, "trials_trials")
    assert trials.groupby("run").size().tolist() == [39, 40]
    for average in mne.read_evokeds(only(first, "**/*desc-trials_ave.fif")):
        expected = stored[average.comment].average("eeg")
        np.testing.assert_allclose(average.data, expected.data, atol=1e-10)

    noise = json.loads(only(first, "**/*touch_desc-noise_record.json").read_text("utf-8"))
    of_eeg = noise["Summary"]["modalities"]["EEG"]
    assert json.loads(only(derivative, "sub-01/*/*_rank.json").read_text()) == {"eeg": 63}
    rank = np.linalg.matrix_rank(np.hstack(stored.get_data("eeg")), rtol=1e-6)
    assert of_eeg["source"] == "supplied" and of_eeg["rank"] == rank < 63

    def in_group(pattern, ending="gii"):
        return read_map(only(group, f"*_{pattern}_*.{ending}"))

    assert localisation_error(in_group("cond-hand_hemi-L_*_stat-amplitude_desc-activation")) < 20

    db = in_group("cond-foot_band-beta_hemi-L_*_stat-db_desc-ersp")
    source, moment = np.unravel_index(db.data.argmax(), db.data.shape)
    assert distance(positions(db)[source], BETA) < 30 and abs(db.times[moment] - 0.4) < 0.06

    design = table(first, "regression_design")
    assert design["previous(number)"].tolist() == [*range(6), *range(7, 39), *range(100, 139)]
    is_hand = trials.set_index("trial").trial_type[design.trial] == "touch/hand"
    assert design.hand.tolist() == is_hand.tolist()
    (t,) = mne.read_evokeds(only(group, "*term-hand_*stat-effect*_ave.fif"))
    assert abs(t.get_peak()[1] - HAND.latency) < 0.025

    magnitude = in_group("cond-hand_hemi-L_*_stat-magnitude_desc-components")
    assert distance(positions(magnitude)[magnitude.data[:, 0].argmax()]) < 25

    place = table(group, "dipoles_locations").set_index("condition").loc["hand", list("xyz")]
    assert distance(place) < 10

    rise = in_group("cond-hand_*_stat-effect_desc-tomography", "nii.gz")
    peak = rise.data[:, np.argmin(np.abs(rise.times - HAND.latency))].argmax()
    assert distance(1000 * brain_grid(0.014).positions[peak]) < 20

    parcels = symmetric_parcels(58)
    mean = np.loadtxt(only(group, "*band-theta_meas-ppc_stat-mean_*.tsv"))
    top = sorted(np.unravel_index(mean.argmax(), mean.shape))
    planted = [parcels.names.index(name) for name in LINK.parcels]
    assert np.linalg.norm(parcels.centres[top] - parcels.centres[planted], axis=1).max() < 0.035


def test_its_averages_leave_out_the_contrast_and_what_ica_took(eeg, cortistat, out, tmp_path):
    (choice := tmp_path / "filter.json").write_text('{"suffix": "ave"}')
    flags = ["--bids-filter-file", choice, "--participant-label", "01"]
    cortistat(eeg[1], "participant", *flags, settings=SETTINGS[:1]).succeeds()
    assert table(out, "trials_trials").trial_type.tolist() == ["touch/hand", "touch/foot"]
    assert record(out, "noise")["Summary"]["modalities"]["EEG"]["rank"] == 63 - removed(eeg[1])
    assert localisation_error(load(out, "amplitude", "hand")) < 20


def test_meg_runs_keep_their_head_positions_and_their_empty_room(tmp_path, cache, cortistat, out):
    study = replace(SMALL, array="ctf151", runs=2, head_movement=(0.008, 0.008, -0.008))
    raw = tmp_path / "raw"
    write_sessions(study, raw, cache, empty_room=True)
    derivative = run_pipeline(
        raw,
        tmp_path / "derivative",
        ch_types=["mag"],
        task="touch",
        conditions=["touch"],
        rename_events={"touch/hand": "touch/palm"},
        epochs_tmin=-0.2,
        epochs_tmax=0.7,
        l_freq=1.0,
        h_freq=30.0,
        spatial_filter="ica",  # without a spatial filter it does not find its own empty room
        ica_n_components=5,
        ica_use_ecg_detection=False,
        noise_cov="emptyroom",
    )
    for source, name in (("auto", "noise_proc-clean_cov"), ("empty-room", "task-noise_proc-")):
        settings = [
            f"noise.source={source}",
            "regression.formula=number",
            "regression.measure=amplitude",
            "regression.source_window=false",
            "activation.window=[0.05, 0.15]",
        ]
        both = {"settings": settings, "analyses": ["activation", "regression"]}
        told = cortistat(raw, "participant", "--derivatives", derivative, **both).succeeds()
        assert not told.warned("noise-band-differs")
        assert name in only(out, "**/*desc-noise_cov.json").read_text("utf-8")
        assert localisation_error(load(out, "amplitude", "touchpalm")) < 20
        assert table(out, "regression_design").number.tolist() == [*range(40), *range(100, 140)]
        head_positions = np.array(record(out, "head")["Summary"]["device_to_mri"])
        moved = np.linalg.norm(head_positions[1, :3, 3] - head_positions[0, :3, 3])
        assert moved == pytest.approx(np.linalg.norm(study.head_movement), rel=0.1)
