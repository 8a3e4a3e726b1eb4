"""Public recordings with known results. `docs/validation.md` describes them."""

import bids
import numpy as np
import pytest

from bids_app.dataset.companions import events_table
from bids_app.dataset.filters import Filters
from bids_app.dataset.index import index_dataset
from bids_app.dataset.signals import open_runs
from bids_app.notes import Notes
from bids_app.preprocessing.channels import common_info
from bids_app.sections import ChannelSettings
from tests.studies import load, positions, record


def test_pictures_evoke_a_posterior_response_in_most_participants(real_data, cortistat, out):
    settings = real_data.parent / "studies" / "objects.toml"
    cortistat(real_data / "objects", "participant", "--config", settings, coarse=False).succeeds()
    cortistat(real_data / "objects", "group").succeeds()
    count = load(out / "group", "minsubjects", "picture")
    assert count.data.shape[0] == 5124
    assert "of 20 participants" in (out / "group.html").read_text("utf-8")
    assert count.data[:, count.times < 0.07].max() <= 6
    assert count.copy().crop(0.1, 0.2).data.max(axis=0).min() >= 14
    for window in [(0.1, 0.2), (0.15, 0.19)]:
        top = np.argsort(count.copy().crop(*window).data.mean(axis=1))[-100:]
        centre = positions(count)[top].mean(axis=0)
        assert centre[1] < -45
    assert np.linalg.norm(centre - (26, -63, 14)) < 15


@pytest.mark.parametrize("use", ["meg", "all"])
def test_visual_fields_reach_the_opposite_occipital_lobe(use, real_data, cortistat, out):
    settings = [f"channels.use={use}", "anatomy.sources=5124", "activation.window=[0.08, 0.11]"]
    cortistat(real_data / "audvis", "participant", settings=settings).succeeds()
    ranks = {name: m["rank"] for name, m in record(out, "noise")["Summary"]["modalities"].items()}
    assert ranks == {"MEG": 303} | ({"EEG": 59} if use == "all" else {})
    assert record(out, "head")["Summary"]["median_distance"] < 0.008
    for condition, expected in [("Rightvisual", (-20, -71, 22)), ("Leftvisual", (17, -78, 28))]:
        amplitude = load(out, "amplitude", condition)
        peak = positions(amplitude)[amplitude.data.mean(axis=1).argmax()]
        assert peak[0] * expected[0] > 0
        assert peak[1] < -65
        assert np.linalg.norm(peak - expected) < 30


def test_raw_runs_without_positions_run_with_no_settings(real_data, cortistat, out):
    cortistat(real_data / "fists", "participant").succeeds()
    conditions = record(out, "trials")["Summary"]["conditions"]
    found = {name: c["kept"] + sum(c["dropped"].values()) for name, c in conditions.items()}
    assert found == {"fist/left": 23, "fist/right": 22, "rest": 45}
    assert "64 EEG channels were given the standard" in (out / "sub-001.html").read_text("utf-8")


def test_clinical_channel_names_are_placed(real_data):
    (recording,) = index_dataset(
        real_data / "arithmetic", [], Filters(("00",), (), ("rest",))
    ).recordings
    info, _ = common_info(open_runs(recording, Notes()), ChannelSettings(), Notes())
    assert info["nchan"] == 19
    assert min(info["chs"], key=lambda channel: channel["loc"][0])["ch_name"] == "EEG T3"


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("ds000117", 96),
        ("ds000246", 2),
        ("ds000247", 5),
        ("eeg_ds003645s_hed_demo", 10),  # nine in EEGLAB's format, one in BrainVision's
        ("eeg_rishikesh", 40),
    ],
)
def test_public_layouts_are_indexed_as_pybids_does(name, count, real_data, cortistat):
    root = real_data / "layouts" / name
    assert f"{count} recordings" in cortistat(root, "participant", "--dry-run").succeeds().out
    if list(root.glob("**/*.ds")):
        return  # pybids does not list CTF folders as recordings
    layout = bids.BIDSLayout(
        root, validate=False, indexer=bids.BIDSLayoutIndexer(index_metadata=False)
    )
    files = [file for r in index_dataset(root, [], Filters()).recordings for file in r.runs]
    expected = layout.get(suffix=["meg", "eeg"], extension=[".fif", ".set", ".bdf", ".vhdr"])
    assert {str(file.path) for file in files} == {
        file.path for file in expected if file.entities.get("task", "noise") != "noise"
    }
    for file in files[:5]:
        table = events_table(file, root)
        nearest = layout.get_nearest(
            file.path,
            suffix="events",
            extension=".tsv",
            ignore_strict_entities=["suffix", "extension"],
        )
        assert (table and str(table.path)) == nearest
