"""A recording's sensors around its head, for lead fields at any place."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import mne
import numpy as np
from mne.transforms import apply_trans

from bids_app.anatomy.forward.conductor import Conductor, LeadField, whiten_gain
from bids_app.anatomy.forward.supplied import SuppliedForward
from bids_app.anatomy.subjects import Subject, fsaverage
from bids_app.anatomy.templates.spaces import Space


@dataclass(frozen=True)
class HeadModel:
    """Positions are in MNI305 coordinates (metres) and dipoles along its axes, whatever the head.

    Analyses therefore need not know whose head it is.
    """

    conductor: Conductor
    info: mne.Info
    head_to_mri: np.ndarray  # this and the next two lead to the subject's own coordinates
    electrodes_to_mri: np.ndarray
    head_positions: Sequence[np.ndarray | None]  # each from the device to the MRI; None without MEG
    position_of_run: np.ndarray
    # From a whitener of the signals to that of fields: what ICA takes from one, it takes from both.
    for_fields: Callable[[np.ndarray], np.ndarray]
    subject: Subject = field(default_factory=fsaverage)
    supplied: SuppliedForward | None = None  # serves the cortex

    def position_of(self, runs: np.ndarray) -> np.ndarray:
        """Runs count from 1."""
        return self.position_of_run[runs - 1]

    def gain(self, space: Space, position: int, whitener: np.ndarray) -> np.ndarray:
        """(sources, 3, rank). It is filed by geometry, so it outlives the step and is shared."""
        parts, sources = [], self.subject.sources(space)
        if self.supplied and space.cortical:
            parts.append(self.supplied.gain(space.cortical, self.info))
            sources = sources[space.cortical :]
        if len(sources):
            to_mri = self.head_positions[position]
            parts.append(self.conductor.gain(self.info, sources, self.electrodes_to_mri, to_mri))
        whitener, n_jobs = self.for_fields(whitener), self.conductor.n_jobs
        white = [self._along_mni(whiten_gain(part, whitener, n_jobs)) for part in parts]
        return white[0] if len(white) == 1 else np.concatenate(white)

    def lead_field(self, position: int, whitener: np.ndarray) -> LeadField:
        """The same as a function of the positions: quick for a few, and not filed."""
        to_mri, whitener = self.head_positions[position], self.for_fields(whitener)
        field_at = self.conductor.lead_field(self.info, self.electrodes_to_mri, to_mri, whitener)
        return lambda positions: self._along_mni(field_at(self.subject.modelled(positions)))

    def normals(self, n_sources: int) -> np.ndarray:
        """Of this head's own cortex."""
        if self.supplied:
            return self.supplied.normals(n_sources) @ self.subject.axes
        return self.subject.cortex(n_sources).normals @ self.subject.axes

    def in_head_coordinates(self, positions: np.ndarray) -> np.ndarray:
        return apply_trans(np.linalg.inv(self.head_to_mri), self.subject.modelled(positions))

    def _along_mni(self, gain: np.ndarray) -> np.ndarray:
        return gain if self.subject.is_fsaverage else self.subject.axes.T.astype(gain.dtype) @ gain
