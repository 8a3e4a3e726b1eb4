"""A recording's sensors around the template head, for lead fields at any place."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import mne
import numpy as np

from bids_app.anatomy.forward import Conductor, LeadField, whiten_gain


@dataclass(frozen=True)
class HeadModel:
    """Places and dipoles are in the template's coordinates, which are MNI305, in metres."""

    conductor: Conductor
    info: mne.Info
    head_to_mri: np.ndarray
    electrodes_to_mri: np.ndarray
    helmets: Sequence[np.ndarray | None]  # device to MRI, for each head position; None without MEG
    position_of_run: np.ndarray
    # From a whitener of the signals to that of fields: what ICA takes from one, it takes from both.
    for_fields: Callable[[np.ndarray], np.ndarray]

    def position_of(self, runs: np.ndarray) -> np.ndarray:
        """Runs count from 1."""
        return self.position_of_run[runs - 1]

    def gain(self, sources: np.ndarray, position: int, whitener: np.ndarray) -> np.ndarray:
        """(sources, 3, rank). It is filed by geometry, so it outlives the step and is shared."""
        gain = self.conductor.gain(
            self.info, sources, self.electrodes_to_mri, self.helmets[position]
        )
        return whiten_gain(gain, self.for_fields(whitener), self.conductor.n_jobs)

    def lead_field(self, position: int, whitener: np.ndarray) -> LeadField:
        """The same as a function of the places: quick for a few, and not filed."""
        return self.conductor.lead_field(
            self.info, self.electrodes_to_mri, self.helmets[position], self.for_fields(whitener)
        )
