"""What --dry-run finds without signals: empty rooms, and mistakes in what the settings name."""

import re
import shutil

import mne_bids
import pandas as pd
import pytest

from tests.support.studies import edit_epochs, only


def rooms_shown(shown):
    """For each recording's file, the room's."""
    pairs = {}
    for entry in re.split(r"\n(?=\S)", shown):
        for file in re.findall(r"  found +(\S+)", entry):
            (pairs[file],) = re.findall(r"(?:noise|room) +(sub-\S+)", entry)
    return pairs


@pytest.mark.parametrize(("name", "count"), [("ds000117", 96), ("ds000246", 2), ("ds000247", 5)])
def test_public_layouts_get_the_rooms_that_their_sidecars_name(
    name, count, real_data, cortistat, tmp_path
):
    root = tmp_path / name
    shutil.copytree(real_data / "layouts" / name, root, copy_function=shutil.copyfile)
    pairs = rooms_shown(cortistat(root, "participant", "--dry-run").succeeds().out)
    assert len(pairs) == count
    for file, shown in pairs.items():
        path = mne_bids.get_bids_path_from_fname(root / file)
        assert path.find_empty_room(use_sidecar_only=True).fpath == root / shown
    for sidecar in root.glob("**/*_meg.json"):
        sidecar.write_text(
            sidecar.read_text("utf-8").replace("AssociatedEmptyRoom", "Was"), "utf-8"
        )
    by_date = cortistat(root, "participant", "--dry-run", settings=["noise.source=empty-room"])
    assert rooms_shown(by_date.out) == pairs


@pytest.fixture
def problems(cortistat, out):
    def run(root, *settings):
        shown = cortistat(
            root, "participant", "--dry-run", settings=settings, analyses=()
        ).succeeds()
        assert not out.exists()
        return "\n".join(line for line in shown.out.splitlines() if line.startswith("  problem"))

    return run


def test_columns_are_checked_against_the_tables_without_the_signals(dataset, problems):
    root = dataset("raw", array="eeg19", runs=2)
    for run, path in enumerate(sorted(root.glob("**/*_events.tsv"))):
        events = pd.read_csv(path, sep="\t").assign(size=range(40), side="left", pace="slow")
        events.drop(columns=["pace"] * run).to_csv(path, sep="\t", index=False)
    assert not problems(root, "regression.formula=hand * previous(size)")
    only(root, "**/*run-1_eeg.vhdr").write_text("")
    assert "Did you mean 'size'?" in problems(root, "regression.formula=sise")
    assert "run-2_events.tsv: It has no column 'pace'" in problems(root, "regression.formula=pace")
    assert "side should hold numbers" in problems(root, "regression.formula=log(side)")
    factors = 'tomography.factors={limb=["hand", "foot"]}'
    assert "no column 'correct'" in problems(root, factors, "tomography.hit_column=correct")


def test_columns_are_checked_against_the_metadata_of_epochs(dataset, problems):
    root = dataset(array="eeg19")
    sizes = pd.DataFrame({"size": range(40)})
    edit_epochs(only(root, "**/*_epo.fif"), lambda epochs: setattr(epochs, "metadata", sizes))
    assert not problems(root, "regression.formula=size")
    assert "Did you mean 'size'?" in problems(root, "regression.formula=sise")
