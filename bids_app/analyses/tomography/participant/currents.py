"""Each run's averages, solved in that run's head position."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_app.analyses.tomography.settings import MOST_STEPS, TOLERANCE, TomographySettings
from bids_app.analyses.tomography.windows import IntegrationWindows
from bids_app.anatomy.templates.fsaverage import template_head
from bids_app.first_level.participant import Participant
from bids_app.inverse.mft import Pattern, Tomograph, depth_prior, gaussian_prior
from bids_app.notes import Notes
from bids_app.numerics.blocks import blocks, map_blocks
from bids_app.preprocessing.epochs.epochs import Epochs

_BATCHES_AT_ONCE = 8  # their currents are held sample by sample
_FEW_TRIALS = 5


@dataclass(frozen=True)
class RunAverage:
    """Of one run, integrated over each window."""

    n_trials: int
    data: np.ndarray  # (windows, rank), whitened
    current: np.ndarray  # (windows, 3, sources), in nA·m
    tomograph: Tomograph


@dataclass(frozen=True)
class ConditionCurrents:
    """The averages of one condition."""

    averages: list[RunAverage]

    @property
    def counts(self) -> np.ndarray:
        return np.array([average.n_trials for average in self.averages])

    def moduli(self) -> np.ndarray:
        """(averages, windows, sources)."""
        return np.sqrt([np.einsum("wav,wav->wv", a.current, a.current) for a in self.averages])

    def in_region(self, sources: np.ndarray) -> np.ndarray:
        """(windows, 3): summed over the sources, and averaged over all trials."""
        sums = [average.current[:, :, sources].sum(axis=2) for average in self.averages]
        return np.average(sums, axis=0, weights=self.counts)

    def moments(self, patterns: Sequence[Pattern], n_jobs: int) -> np.ndarray:
        """(windows, patterns): as `Tomograph.moments`, averaged over all trials."""

        def of(block: slice) -> np.ndarray:
            (average,) = self.averages[block]
            return average.tomograph.moments(average.current, average.data, patterns)

        return np.average(map_blocks(of, len(self.averages), 1, n_jobs), 0, self.counts)


def split(epochs: Epochs, epoch_indices: np.ndarray, by: Sequence[str]) -> list[np.ndarray]:
    """The trials that agree in these columns of their table."""
    table = pd.DataFrame({name: epochs.column(name)[epoch_indices] for name in by})
    return [epoch_indices[rows] for rows in table.groupby(list(by)).indices.values()]


def solve(
    participant: Participant,
    conditions: Sequence[str],
    windows: IntegrationWindows,
    settings: TomographySettings,
    notes: Notes,
) -> dict[str, ConditionCurrents]:
    """An average that several conditions hold is solved once."""
    epochs = participant.epochs
    by = ["run", "trial_type"] if settings.averages == "stimulus" else ["run"]
    wanted = {c: [*map(tuple, split(epochs, epochs.indices_of(c), by))] for c in conditions}
    counts = {
        indices: epochs.count(np.array(indices)) for each in wanted.values() for indices in each
    }
    if (typical := np.median([*counts.values()])) < _FEW_TRIALS:
        remedy = ' tomography.averages = "condition" pools stimuli.' if len(by) > 1 else ""
        notes.warn(
            "small-averages",
            f"The averages of tomography have a median of {typical:g} trials, and MFT follows "
            f"their noise.{remedy}",
        )
    position = participant.head.position_of(epochs.column("run"))
    solved: dict[tuple[int, ...], RunAverage] = {}  # by the indices of its epochs
    unconverged = 0
    for index in np.unique([position[indices[0]] for indices in counts]):
        tomograph = _tomograph(participant, index, settings)
        here = [indices for indices in counts if position[indices[0]] == index]
        averages = [epochs.average(np.array(indices))[:, windows.samples] for indices in here]
        data = 1e9 * (participant.whitener @ np.hstack(averages)).T
        integrated, left = _integrated(tomograph, data, windows, settings, participant.n_jobs)
        parts = (np.split(x, len(here)) for x in (windows.integrate(data), integrated))
        for indices, seen, current in zip(here, *parts, strict=True):
            solved[indices] = RunAverage(counts[indices], seen, current, tomograph)
        unconverged += left
    if unconverged:
        notes.warn(
            "mft-not-converged",
            f"MFT did not converge in {MOST_STEPS} steps for {unconverged} of the samples.",
        )
    return {name: ConditionCurrents([solved[key] for key in keys]) for name, keys in wanted.items()}


def _tomograph(participant: Participant, position: int, settings: TomographySettings) -> Tomograph:
    gain = participant.head.gain(participant.volume, position, participant.whitener)
    if settings.prior == "depth":
        prior = depth_prior(gain)
    else:
        centre = template_head().sphere_centre
        prior = gaussian_prior(participant.volume.positions, centre, settings.prior)
    return Tomograph(gain, prior, 1 / settings.snr, settings.p)


def _integrated(
    tomograph: Tomograph,
    data: np.ndarray,
    windows: IntegrationWindows,
    settings: TomographySettings,
    n_jobs: int,
) -> tuple[np.ndarray, int]:
    """Also returns how many samples did not converge."""
    until = (MOST_STEPS, TOLERANCE) if settings.steps == "converge" else (settings.steps, 0.0)
    size = max(_BATCHES_AT_ONCE * tomograph.batch // windows.length, 1) * windows.length
    parts, unconverged = [], 0
    for block in blocks(len(data), size):
        tomogram = tomograph.solve(data[block], *until, n_jobs)
        parts.append(windows.integrate(tomogram.current).astype(np.float32))
        unconverged += int(np.sum(~tomogram.converged))
    return np.concatenate(parts), unconverged
