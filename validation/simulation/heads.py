"""Heads that differ from the template, and what a digitiser measures of them."""

from dataclasses import dataclass, replace

import mne
import numpy as np
from mne.transforms import apply_trans

from bids_app.anatomy.coregistration.digitised import channel_positions
from bids_app.anatomy.subjects import Subject, fsaverage
from bids_app.simulation.sensors import Array, sensor_info

_POINT_ERROR, _FIDUCIAL_ERROR = 0.0015, 0.003


@dataclass(frozen=True)
class Misshape:
    """Of fsaverage, by formulas of another kind than the warp that has to undo them."""

    size: float = 0.75  # a head of about 44 cm, as at seven months
    width: float = 1.1  # infants' heads are rounder
    flat: float = 0.15  # how far the back is pressed in, as a share of the radius
    side: float = 0.7  # where, in radians from straight behind; the forehead there bulges

    @classmethod
    def drawn(cls, generator: np.random.Generator, size: float) -> "Misshape":
        width, flat, side = generator.uniform([1.0, 0.08, -0.9], [1.15, 0.2, 0.9])
        return cls(size * generator.uniform(0.95, 1.05), width, flat, side)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        centre, radius = fsaverage().head.sphere_centre, 0.095
        offsets = (points - centre) / radius
        across, along = np.sin(self.side), np.cos(self.side)
        back, forehead = [across, -along, 0], [across, along, 0]
        for direction, push in ((back, -self.flat), (forehead, self.flat / 3)):
            beyond = np.logaddexp(0, 6 * (offsets @ direction - 0.5)) / 3
            offsets = offsets + push * beyond[:, None] * direction
        return centre + radius * self.size * offsets * [self.width, 1 / self.width, 1]

    @property
    def subject(self) -> Subject:
        adult = fsaverage()
        return replace(
            adult, name="simulated", head=adult.head.mapped(self), white=self(adult.white)
        )


def digitised_info(
    array: Array, rate: float, shape: Misshape, generator: np.random.Generator | None = None
) -> mne.Info:
    """The array on the misshapen head, in its head coordinates; exact without a `generator`."""
    info, adult, head = sensor_info(array, rate), fsaverage().head, shape.subject.head
    to_head = np.linalg.inv(head.head_to_mri)

    def measure(points: np.ndarray, error: float) -> np.ndarray:
        exact = apply_trans(to_head, head.scalp.project(shape(points)).of(head.scalp.corners))
        return exact + (generator.normal(0, error, points.shape) if generator else 0)

    eeg = mne.pick_types(info, eeg=True)
    electrodes = apply_trans(adult.head_to_mri, channel_positions(info, eeg))
    to_adult_head = np.linalg.inv(adult.head_to_mri)
    upper = adult.scalp.points[apply_trans(to_adult_head, adult.scalp.points)[:, 2] > 0]
    left, nose, right = measure(adult.fiducials, _FIDUCIAL_ERROR)
    positions = measure(electrodes, _POINT_ERROR) if len(eeg) else electrodes
    montage = mne.channels.make_dig_montage(
        dict(zip(np.array(info["ch_names"])[eeg].tolist(), positions, strict=True)),
        *(nose, left, right),
        measure(upper[::8], _POINT_ERROR) if info["dev_head_t"] else None,
        coord_frame="head",
    )
    if info["dev_head_t"]:  # the crown stays where it was in the helmet
        crown = adult.scalp.points[[np.argmax(adult.scalp.points[:, 2])]]
        before = apply_trans(to_adult_head, crown)
        shift = mne.transforms.translation(*(apply_trans(to_head, shape(crown)) - before)[0])
        info["dev_head_t"] = mne.Transform("meg", "head", shift @ info["dev_head_t"]["trans"])
    return info.set_montage(montage)
