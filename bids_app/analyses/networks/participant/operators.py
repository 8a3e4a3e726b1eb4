"""The parcels, and a montage's inverse, collapse and fidelity operators, computed once for all."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bids_app.analyses.networks.settings import (
    ATLAS,
    FEWEST_PARCELS,
    MOST_PARCELS,
    NetworksSettings,
)
from bids_app.anatomy.forward.conductor import ArrayCache
from bids_app.anatomy.templates.cortex import template_cortex
from bids_app.anatomy.templates.parcels import Parcels, atlas_parcels, symmetric_parcels
from bids_app.errors import SettingsError
from bids_app.inputs.mri.parcellations import read_annotation
from bids_app.inverse.minimum_norm import dspm_kernel
from bids_app.signal.parcel_operators import (
    ReferenceSignals,
    collapse_weights,
    coupled_coupling,
    uncoupled_coupling,
)
from bids_app.storage.cache import Shelf
from bids_app.wording import listing

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Operators:
    weights: np.ndarray  # (sources,)
    collapse: np.ndarray  # (parcels, rank): from whitened sensors to parcel signals
    mixing: np.ndarray  # (parcels, parcels): from true parcel signals to estimated ones
    fidelity: np.ndarray  # (parcels, parcels): the mean PPC of each edge when it is coupled
    threshold: float

    @property
    def mask(self) -> np.ndarray:
        return self.fidelity > self.threshold


def load_parcels(setting: int | str) -> Parcels:
    if isinstance(setting, int):
        return symmetric_parcels(setting)
    parcels = atlas_parcels() if setting == ATLAS else Parcels.named(read_annotation(setting))
    if not FEWEST_PARCELS <= len(parcels.names) <= MOST_PARCELS:
        raise SettingsError(
            setting,
            f"It has {len(parcels.names)} parcels in both hemispheres together.",
            f"Give an annotation with {FEWEST_PARCELS} to {MOST_PARCELS}.",
        )
    return parcels


def require_sources(parcels: Parcels, n_sources: int) -> None:
    sizes = parcels.membership(n_sources).sum(axis=1)
    if empty := [name for name, size in zip(parcels.names, sizes, strict=True) if not size]:
        raise SettingsError(
            "networks.parcels",
            f"Of {n_sources:,} sources, none lies in {listing(empty, 6)}.",
            "Raise anatomy.sources, or choose larger parcels.",
        )


def normal_inverse(
    gain: np.ndarray, settings: NetworksSettings, normals: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The lead fields and the dSPM kernel of sources normal to the cortex, each (sources, rank)."""
    normals = template_cortex(len(gain)).normals if normals is None else normals
    kernel = dspm_kernel(gain, normals, 1 / settings.snr, settings.depth, loose=0.0)
    return np.einsum("va,var->vr", normals, gain), np.einsum("va,var->vr", normals, kernel)


def make_operators(
    gain: np.ndarray,
    parcels: Parcels,
    settings: NetworksSettings,
    cache: ArrayCache,
    seed: int,
    n_jobs: int = 1,
    normals: np.ndarray | None = None,
) -> Operators:
    """`gain` is whitened, of shape (sources, 3, rank). `normals` default to fsaverage's."""
    plan, membership = settings.simulation, parcels.membership(len(gain))
    reference = ReferenceSignals(plan.frequency, plan.cycles, plan.duration, seed)
    lead_fields, kernel = normal_inverse(gain, settings, normals)
    fields, parcel_of = (membership @ lead_fields).T, parcels.of_source(len(gain))

    def shared(name: str, parts: list[object], simulate: Callable[[], np.ndarray]) -> np.ndarray:
        def compute() -> np.ndarray:
            log.info("Simulating for a new montage: %s", name)
            return simulate()

        return cache.array(Shelf(f"parcels-{name}", __name__), [repr(reference), *parts], compute)

    weights = shared(
        "collapse",
        [kernel, fields, parcel_of, plan.collapse],
        lambda: collapse_weights(kernel, fields, parcel_of, reference, plan.collapse, n_jobs),
    )
    collapse = membership @ (weights[:, None] * kernel)
    # Coupling has no scale, so the mean's is free to choose. This one makes power a ratio to noise.
    collapse /= np.linalg.norm(collapse, axis=1, keepdims=True)
    mixing = collapse @ fields
    mixing /= np.abs(mixing).max()  # for the range of single precision
    if not settings.fidelity:
        return Operators(weights, collapse, mixing, 1 - np.eye(len(mixing)), 0.0)
    fidelity = shared(
        "coupled",
        [mixing, plan.coupled],
        lambda: coupled_coupling(mixing, reference, plan.coupled, n_jobs),
    )
    threshold = shared(
        "uncoupled",
        [mixing, plan.uncoupled, plan.percentile],
        lambda: np.percentile(
            uncoupled_coupling(mixing, reference, plan.uncoupled, n_jobs), [plan.percentile]
        ),
    )
    return Operators(weights, collapse, mixing, fidelity, threshold.item())
