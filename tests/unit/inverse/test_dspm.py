"""dSPM, beside MNE's."""

import mne
import numpy as np

from bids_app.anatomy.templates.cortex import template_cortex
from bids_app.anatomy.templates.fsaverage import template_head
from bids_app.inverse.minimum_norm import dspm_kernel
from bids_app.simulation.sensors import sensor_info
from validation.references import mne_python


def test_vector_dspm_with_loose_orientations_equals_mnes():
    head, cortex, info = template_head(), template_cortex(1284), sensor_info("ctf151", 100.0)
    normals = cortex.normals[::4]
    space = mne.setup_volume_source_space(pos={"rr": cortex.positions[::4], "nn": normals})
    sphere = mne_python.mne_sphere(head, head.head_to_mri)
    transform = mne.Transform("head", "mri", head.head_to_mri)
    forward = mne.make_forward_solution(info, transform, space, sphere)
    covariance = mne.make_ad_hoc_cov(info)
    inverse = mne.minimum_norm.make_inverse_operator(
        info, forward, covariance, loose={"discrete": 0.2}, depth=0.8
    )
    identity = mne.EvokedArray(np.eye(info["nchan"]), info, nave=1)
    expected = mne.minimum_norm.apply_inverse(identity, inverse, 1 / 9, "dSPM", "vector").data
    whitener = np.diag(covariance.data**-0.5)
    gain = mne_python.gain_of(forward, head.head_to_mri) @ whitener
    ours = dspm_kernel(gain, normals, 1 / 9, 0.8, 0.2) @ whitener
    assert mne_python.relative_error(ours, head.head_to_mri[:3, :3] @ expected) < 1e-4
