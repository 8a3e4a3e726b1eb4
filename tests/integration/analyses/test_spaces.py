"""Volume and mixed source spaces, and their NIfTI maps."""

from dataclasses import replace

import mne
import nibabel
import numpy as np
import pytest

from bids_app import read_map
from bids_app.anatomy.templates.spaces import source_space
from bids_app.errors import DataError, MissingInputError
from bids_app.simulation.study import Rhythm
from tests.support.studies import HAND, assert_valid_derivative, at, only, record

BETA = Rhythm((44, -60, 30), 0.35, ("touch/hand",), amplitude=80e-9, width=0.08)


@pytest.mark.drawn("activation", "ersp", pixels=False)
@pytest.mark.parametrize("kind", ["volume", "mixed"])
def test_activation_and_ersp_find_their_sources_in_any_space(dataset, cortistat, out, kind):
    data = dataset(participants=2, trials={"touch/hand": 20}, responses=(HAND, BETA))
    settings = [f"anatomy.space={kind}", "anatomy.spacing=0.01", "activation.window=[0.08, 0.12]"]
    settings += ["ersp.window=[0.3, 0.4]", "ersp.frequencies=[12, 18]"]
    cortistat(data, "participant", settings=settings, analyses=["activation", "ersp"]).succeeds()
    cortistat(data, "group").succeeds()
    space = source_space(1284 * (kind == "mixed"), 0.01)
    for pattern, planted in (("amplitude_desc-activation", HAND), ("db_desc-ersp", BETA)):
        path = only(out / "group", f"*_space-MNI305_res-10mm_stat-{pattern}_statmap.nii.gz")
        estimate, image = read_map(path), nibabel.load(path)
        assert type(estimate) is (
            mne.MixedSourceEstimate if space.cortical else mne.VolSourceEstimate
        )
        peak = 1000 * space.positions[at(estimate, planted.latency).argmax()]
        assert np.linalg.norm(peak - planted.position) < 20
        # Any other program finds each value at its source's coordinates.
        voxels = nibabel.affines.apply_affine(
            np.linalg.inv(image.affine), 1000 * space.positions[space.cortical :]
        )
        values = image.get_fdata()
        assert np.array_equal(
            values[*voxels.round().astype(int).T], estimate.data[space.cortical :]
        )
        assert np.isfinite(values).sum() == estimate.data[space.cortical :].size
        assert image.header["toffset"] == pytest.approx(estimate.tmin)
    page = (out / "group.html").read_text("utf-8")
    assert f"There were {space}, freely oriented" in page and "Slices pass" in page
    assert record(out / "group", "ersp")["Summary"]["maps"][0]["test"]["permutations"] == 2
    if kind == "mixed":
        right = only(out / "group", "*_hemi-R_*_stat-db_*.gii")
        assert np.array_equal(read_map(right).data, estimate.data)
        assert sum("nii.gz" in uri for uri in assert_valid_derivative(out)[right]["Sources"]) == 2
        path.write_bytes(path.read_bytes()[:500])
        with pytest.raises(DataError, match="damaged"):
            read_map(right)
        path.unlink()
        with pytest.raises(MissingInputError, match="statmap"):
            read_map(right)


def test_spaces_are_not_mixed_up(dataset, cortistat):
    data = dataset(participants=2, responses=(replace(HAND, responders=0),))
    volume = ["anatomy.space=volume", "anatomy.spacing=0.015"]
    brief = ["activation.window=[0.1, 0.11]"]
    cortistat(data, "participant", "--participant-label", "01", settings=brief).succeeds()
    settings = [*brief, *volume, "components.starts=1", "components.dimensions=5"]
    flags, analyses = ("--participant-label", "02"), ["activation", "components"]
    finished = cortistat(data, "participant", *flags, settings=settings, analyses=analyses)
    assert "components" in finished.succeeds().warned("stays-on-surface")
    cortistat(data, "group").fails(64, "anatomy.space", '"volume" for sub-02')
