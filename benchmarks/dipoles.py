"""A dipole at every sample of 150 ms, beside `mne.fit_dipole`."""

import os
from collections.abc import Iterator

import mne
import numpy as np
from mne.transforms import apply_trans

from bids_app.analyses.dipoles.participant.averages import search_space
from bids_app.anatomy.forward.conductor import ArrayCache, Conductor
from bids_app.anatomy.templates.fsaverage import template_head
from bids_app.anatomy.templates.volume import brain_grid
from bids_app.inverse.dipoles.single import fit_single_dipoles
from bids_app.simulation.signals import simulate_run
from bids_app.simulation.study import Response, Study
from validation.harness import Row, comparison, timed
from validation.references import mne_python

_STUDY = Study(
    array="neuromag",
    trials={"touch": 40},
    responses=(Response((-42, -26, 54), 0.25, ("touch",), amplitude=60e-9, width=0.06),),
    rate=1000.0,
    window=(-0.25, 0.45),
)


def rows(cache: ArrayCache, threads: int) -> Iterator[Row]:
    """Both sides get a solved BEM. Whitening, coils and the grid of starts are timed."""
    os.environ["MNE_LOGGING_LEVEL"] = "error"  # for MNE's worker processes
    epochs = simulate_run(_STUDY, cache).epochs().apply_baseline((None, 0))
    covariance = mne.compute_covariance(epochs, tmax=0, verbose="error")
    evoked, head = epochs.average().filter(None, 40).crop(0.175, 0.325), template_head()
    conductors = {
        "sphere": mne_python.mne_sphere(head, head.head_to_mri),
        "bem": mne_python.mne_bem(head, 1),
    }
    for model, theirs in conductors.items():
        ours = Conductor(head, cache, meg_model=model)
        yield _compare(evoked, covariance, ours, theirs, threads)


def _compare(
    evoked: mne.Evoked, covariance: mne.Covariance, ours: Conductor, theirs: object, n_jobs: int
) -> Row:
    info, to_mri = evoked.info, ours.head.head_to_mri

    def fit() -> np.ndarray:
        brain_grid.cache_clear()
        whitener = mne.cov.compute_whitener(covariance, info, pca=True)[0]
        lead_field = ours.lead_field(info, to_mri, to_mri @ info["dev_head_t"]["trans"], whitener)
        space = search_space(lead_field, n_jobs)
        return fit_single_dipoles(space, whitener @ evoked.data, n_jobs).positions

    def fit_by_mne(part: mne.Evoked) -> np.ndarray:
        transform = mne.Transform("head", "mri", to_mri)
        options = {"n_jobs": n_jobs, "verbose": "error"}
        return mne.fit_dipole(part, covariance, theirs, transform, **options)[0].pos

    fitted, our_time = timed(fit, 2)
    fit_by_mne(evoked.copy().crop(0.25, 0.253))  # so that its start is not counted
    expected, their_time = timed(lambda: fit_by_mne(evoked))
    distance = 1000 * np.linalg.norm(fitted - apply_trans(to_mri, expected), axis=1).max()
    what = f"Dipole fits, {'BEM' if ours.meg_model == 'bem' else 'sphere'}"
    times = our_time, their_time
    return comparison(what, n_jobs, *times, distance, target=3, tolerance=2, unit="mm")
