"""What MNE computes for our template, as the independent side of comparisons."""

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans


class NoCache:
    def array(self, name, depends_on, compute):
        return compute()


def mne_bem(head, n_layers, conductivity=(0.3, 0.006, 0.3)):
    ids = (FIFF.FIFFV_BEM_SURF_ID_HEAD, FIFF.FIFFV_BEM_SURF_ID_SKULL, FIFF.FIFFV_BEM_SURF_ID_BRAIN)
    surfaces = [
        mne.surface.complete_surface_info(
            {
                "rr": layer.points.copy(),
                "tris": layer.triangles,
                "np": len(layer.points),
                "ntri": len(layer.triangles),
                "id": surface_id,
                "sigma": sigma,
                "coord_frame": FIFF.FIFFV_COORD_MRI,
            }
        )
        for layer, surface_id, sigma in zip(head.layers, ids, conductivity[::-1], strict=True)
    ]
    return mne.make_bem_solution(surfaces[-n_layers:])


def mne_sphere(head, head_to_mri):
    return mne.make_sphere_model(apply_trans(np.linalg.inv(head_to_mri), head.sphere_centre), None)


def mne_forward(info, sources, head_to_mri, conductor):
    normals = np.tile([0.0, 0.0, 1.0], (len(sources), 1))
    space = mne.setup_volume_source_space(pos={"rr": sources, "nn": normals})
    transform = mne.Transform("head", "mri", head_to_mri)
    return mne.make_forward_solution(info, transform, space, conductor)


def gain_of(forward, head_to_mri=None):
    """(sources, 3, channels), along the head's axes or, given the transform, the MRI's."""
    gain = forward["sol"]["data"].T.reshape(forward["nsource"], 3, -1)
    return np.ascontiguousarray(gain if head_to_mri is None else head_to_mri[:3, :3] @ gain)


def mne_inverse(info, forward, covariance, rank=None):
    return mne.minimum_norm.make_inverse_operator(
        info, forward, covariance, loose=1.0, depth=None, rank=rank
    )


def mne_kernel(info, inverse, lambda2, **options):
    """(sources, 3, channels): the estimate for a unit signal on each channel."""
    identity = mne.EvokedArray(np.eye(info["nchan"]), info, nave=1)
    return mne.minimum_norm.apply_inverse(
        identity, inverse, lambda2, "eLORETA", pick_ori="vector", **options
    ).data


def mne_currents(epochs, inverse, lambda2, **options):
    """(sources, 3, times) for one trial after another."""
    estimates = mne.minimum_norm.apply_inverse_epochs(
        epochs, inverse, lambda2, "eLORETA", pick_ori="vector", return_generator=True, **options
    )
    return (estimate.data for estimate in estimates)


def literal_t2(first, second=None):
    """(times, sources) by the textbook formula, from currents (trials, sources, 3, times)."""
    samples = [np.moveaxis(sample, 3, 1) for sample in (first, second) if sample is not None]
    means = [sample.mean(axis=0) for sample in samples]
    residuals = np.concatenate([sample - mean for sample, mean in zip(samples, means, strict=True)])
    covariance = np.einsum("ntva,ntvb->tvab", residuals, residuals) / (
        len(residuals) - len(samples)
    )
    effect = means[0] if second is None else means[0] - means[1]
    precision = np.linalg.pinv(covariance, rtol=1e-9, hermitian=True)
    n = 1 / sum(1 / len(sample) for sample in samples)
    return n * np.einsum("tva,tvab,tvb->tv", effect, precision, effect)


def relative_error(ours, theirs):
    return np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)
