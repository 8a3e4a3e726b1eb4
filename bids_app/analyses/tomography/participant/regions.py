"""Regions, and their current along its main direction."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bids_app.analyses.tomography.participant.currents import ConditionCurrents
from bids_app.analyses.tomography.settings import TomographySettings
from bids_app.anatomy.templates.spaces import Space
from bids_app.errors import SettingsError
from bids_app.inverse.mft import Pattern


@dataclass(frozen=True)
class PlacedRegion:
    centre: np.ndarray
    pattern: Pattern

    @classmethod
    def around(
        cls,
        centre: np.ndarray,
        radius: float,
        space: Space,
        conditions: Sequence[ConditionCurrents],
        windows: np.ndarray,
    ) -> "PlacedRegion":
        """Its direction is the principal axis of the mean of `conditions` in `windows`.

        The largest current there is positive.
        """
        distances = np.linalg.norm(space.positions - centre, axis=1)
        pattern = Pattern.of(distances, radius, np.zeros(3))
        current = np.mean(
            [solved.in_region(pattern.sources)[windows] for solved in conditions], axis=0
        )
        axis = np.linalg.svd(current, full_matrices=False)[2][0]
        return cls(centre, pattern._replace(direction=axis * polarity(current @ axis)))


def regional_curves(
    regions: Mapping[str, PlacedRegion],
    solved: Mapping[str, ConditionCurrents],
    *,
    calibrated: bool,
    n_jobs: int,
) -> dict[str, dict[str, np.ndarray]]:
    """By region and condition, in nA·m."""
    if not (regions and solved):
        return {}
    if not calibrated:
        return {
            name: {
                key: currents.in_region(r.pattern.sources) @ r.pattern.direction
                for key, currents in solved.items()
            }
            for name, r in regions.items()
        }
    patterns = [region.pattern for region in regions.values()]
    moments = {key: currents.moments(patterns, n_jobs) for key, currents in solved.items()}
    return {name: {key: moments[key][:, k] for key in moments} for k, name in enumerate(regions)}


def polarity(curve: np.ndarray) -> int:
    return 1 if curve.max() >= -curve.min() else -1


def check_positions(settings: TomographySettings, space: Space) -> None:
    for name, region in settings.regions.items():
        if not region.at:
            continue
        gap = np.linalg.norm(1000 * space.positions - region.at, axis=1).min()
        if gap > 1000 * max(space.spacing, settings.radius):
            raise SettingsError(
                "tomography.regions",
                f"'{name}' lies outside the brain, {gap:.0f} mm from the nearest source.",
                "Give MNI coordinates in mm.",
            )
