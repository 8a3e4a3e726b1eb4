"""The dimensions that the data really occupy. Too high a rank saturates maps without an error."""

import mne
import numpy as np

from bids_app.errors import DataError
from bids_app.preprocessing.channels.selection import good_channels, projector
from bids_app.preprocessing.covariance import Moments
from bids_app.preprocessing.summary import RankEvidence

_FLOOR = 1e-6  # of the largest singular value: the rounding of single precision, with a margin
_CLIFF = 20.0  # a fall between neighbouring singular values that sensor noise never shows
_ARTEFACT_SHARE = 0.125  # a cliff this early in the spectrum is the foot of a large artefact


def occupied_subspace(
    info: mne.Info,
    picks: np.ndarray,
    by_run: Moments,
    where: str,
    left_by_ica: int | None = None,
    removed: int = 0,
) -> tuple[np.ndarray, np.ndarray, RankEvidence]:
    """Matrices from all channels into what `picks` occupy and back, and how the rank was found.

    Runs that were cleaned separately each lack slightly different dimensions. Pooled, they seem
    to have these, but only faintly, and whitening would blow them up. So the rank is that of
    the fullest single run.
    """
    gram, projection = by_run.covariance, projector(info)[picks]
    scale = np.ones(info["nchan"])  # channel types differ by orders of magnitude in their units
    for kind in ("mag", "grad", "eeg"):
        if len(alike := np.intersect1d(picks, good_channels(info, [kind]))):
            scale[alike] = np.sqrt(np.mean(np.diag(gram)[alike]))
    if not (scale > 0).all():
        raise DataError(where, "Its trials are all alike, with no noise.", "Check its signals.")
    free = round(np.trace(projection[:, picks]))
    basis = np.linalg.qr(spectrum(projection[:, picks])[1][:, :free] / scale[picks, None])[0]
    into = (basis.T / scale[picks]) @ projection
    by_header = free
    if info.get_channel_types(picks[:1]) != ["eeg"]:
        # A projection inside Maxwell's components costs one more, which the data then show.
        by_header = min(free, maxwell_rank(info) or free)
    by_header = min(by_header - removed, left_by_ica or free)
    # Too few independent samples span too few dimensions, whatever the channels could.
    enough = 2 * len(picks) / min(2 * info["lowpass"] / info["sfreq"], 1.0)
    telling = list(by_run.sums[by_run.counts >= enough])
    if not telling and by_run.counts.sum() >= enough:
        telling = [gram]
    by_data = max((numerical_rank(spectrum(into @ g @ into.T)[0]) for g in telling), default=None)
    singular_values, axes = spectrum(into @ gram @ into.T)
    axes = axes[:, : min(by_header, by_data or free)]
    restore = np.zeros((info["nchan"], axes.shape[1]))
    restore[picks] = scale[picks, None] * (basis @ axes)
    evidence = RankEvidence(
        channels=len(picks),
        rank_by_header=by_header,
        rank_by_data=by_data,
        singular_values=singular_values.tolist(),
    )
    return axes.T @ into, restore, evidence


def numerical_rank(singular_values: np.ndarray) -> int:
    """The number of descending singular values before the floor or a cliff.

    The cliff finds components removed from data that were then stored with few bits, whose
    rounding noise lies far above the floor.
    """
    index = np.arange(len(singular_values))
    lost = singular_values <= _FLOOR * singular_values[0]
    cliff = np.r_[False, singular_values[1:] * _CLIFF < singular_values[:-1]]
    lost |= cliff & (index >= max(4, _ARTEFACT_SHARE * len(index)))
    return int(np.argmax(lost)) if lost.any() else len(index)


def maxwell_rank(info: mne.Info) -> int | None:
    """The components that Maxwell filtering kept, if the header records it."""
    for entry in info["proc_history"]:
        if kept := entry.get("max_info", {}).get("sss_info", {}).get("nfree"):
            return int(kept)
    return None


def spectrum(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Descending singular values of data with this Gram matrix, and their vectors as columns."""
    values, vectors = np.linalg.eigh(gram)
    return np.sqrt(np.maximum(values[::-1], 0.0)), vectors[:, ::-1]
