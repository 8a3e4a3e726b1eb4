"""A dipole of a real recording, beside MNE's."""

import mne
import numpy as np
import pytest

from bids_app.anatomy.templates.fsaverage import template_head
from tests.support.studies import only, read_tsv
from validation.references import mne_python

HEAD = ["head_x", "head_y", "head_z"]


def test_the_visual_dipole_of_a_real_recording(real_data, cortistat, out):
    def dipoles(data, *settings):
        return cortistat(data, "participant", settings=settings, analyses=["dipoles"])

    data, chosen = real_data / "audvis", "epochs.conditions=['Right visual']"
    sphere = [chosen, "channels.use=meg", "anatomy.meg_model=sphere"]
    window = "dipoles.windows={early=[0.08,0.1]}"
    finished = dipoles(data, *sphere, window, "dipoles.lowpass=false").succeeds()
    assert "below the goodness limit of 80%" in finished.warned("fit-rejected")
    found = read_tsv(out, "**/*desc-dipoles_dipoles.tsv").iloc[0]
    assert np.linalg.norm(found[HEAD] - [-20, -59, 67]) < 3
    assert (found.hemisphere, found.region) == ("L", "lateraloccipital")

    back = ["Left-occipital", "Right-occipital"]
    dipoles(data, *sphere, window, f"dipoles.sensors={back}").succeeds()
    found = read_tsv(out, "**/*desc-dipoles_dipoles.tsv").iloc[0]
    evoked = mne.read_evokeds(only(data, "**/*_ave.fif"), "Right visual", baseline=(None, 0))
    evoked.pick(mne.read_vectorview_selection(back, info=evoked.info)).filter(None, 40)
    to_mri = mne.read_trans(only(out, "**/*_trans.fif"))["trans"]
    expected, _ = mne.fit_dipole(
        evoked.crop(found.time, found.time),
        mne.read_cov(only(data, "**/*_cov.fif")),
        mne_python.mne_sphere(template_head(), to_mri),
    )
    assert np.linalg.norm(found[HEAD] - 1000 * expected.pos[0]) < 1
    assert found.goodness == pytest.approx(expected.gof[0] / 100, abs=0.005)
    assert found.moment == pytest.approx(1e9 * expected.amplitude[0], rel=0.03)
