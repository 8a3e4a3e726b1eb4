"""Forward models: what each channel reads of a unit dipole, in SI units."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Protocol

import mne
import numpy as np
from mne.transforms import apply_trans

from bids_app.anatomy.coregistration.digitised import channel_positions
from bids_app.anatomy.forward import bem, fields
from bids_app.anatomy.forward.fields import Coils, meg_coils
from bids_app.anatomy.head import Head
from bids_app.numerics.blocks import map_blocks
from bids_app.numerics.triplets import multiply
from bids_app.storage.cache import Shelf

_BLOCK = 256

LeadField = Callable[[np.ndarray], np.ndarray]  # from (sources, 3) to (sources, 3, channels)

ADULT = 18.0
_SOFT_TISSUE = 0.3
# Years, and the skull's S/m. Children's are hardly measured: these fall evenly, on a logarithmic
# scale, from ten times MNE's adult value.
_SKULL = {0.0: 0.06, 1.0: 0.03, 3.0: 0.02, 10.0: 0.01, ADULT: 0.006}
_AGE_IN_NAME = re.compile(r"(\d+)-(\d)(Week|Month|Year)s")
_PER_YEAR = {"Week": 52, "Month": 12, "Year": 1}


class ArrayCache(Protocol):
    """Computes an array once for each distinct set of things that it depends on."""

    def array(
        self, shelf: Shelf, depends_on: Sequence[object], compute: Callable[[], np.ndarray]
    ) -> np.ndarray: ...


def age_of_template(name: str) -> float | None:
    """In years, from names such as ANTS4-5Months3T."""
    match = _AGE_IN_NAME.search(name)
    return float(f"{match[1]}.{match[2]}") / _PER_YEAR[match[3]] if match else None


def conductivity_at(age: float) -> tuple[float, float, float]:
    """Of brain, skull and scalp, in S/m."""
    skull = np.exp(np.interp(age, [*_SKULL], np.log([*_SKULL.values()])))
    return _SOFT_TISSUE, float(f"{skull:.2g}"), _SOFT_TISSUE


@dataclass(frozen=True)
class Conductor:
    """A head and how it conducts: three layers for EEG, and one or a sphere for MEG."""

    head: Head
    cache: ArrayCache
    conductivity: tuple[float, float, float] = (0.3, 0.006, 0.3)  # brain, skull, scalp
    meg_model: Literal["bem", "sphere"] = "bem"
    n_jobs: int = 1
    shared_jobs: int = 1  # threads for the BEM itself, which all other workers wait for
    is_shared: bool = True  # if not, the BEM is solved for these electrodes alone

    def gain(
        self,
        info: mne.Info,
        sources: np.ndarray,
        electrodes_to_mri: np.ndarray,
        device_to_mri: np.ndarray | None,
    ) -> np.ndarray:
        """(sources, 3, channels), for sources in MRI coordinates and dipoles along its axes.

        Bad channels are computed too, so that participants who differ only in those share the
        work. Channels that are neither MEG nor EEG read zero.
        """
        gain = np.zeros((len(sources), 3, info["nchan"]), np.float32)
        meg = mne.pick_types(info, meg=True, ref_meg=False, exclude=[])
        if len(meg):
            assert device_to_mri is not None
            coils, skull = meg_coils(info, device_to_mri), self.head.inner_skull.points
            gain[:, :, _compact(meg)] = self.cache.array(
                Shelf("forward-meg", __name__),
                [skull, sources, self.meg_model, coils.points, coils.pickups, coils.readout],
                lambda: gain_in_blocks(self._meg_field(coils), sources, self.n_jobs),
            )
        eeg = mne.pick_types(info, eeg=True, exclude=[])
        if len(eeg):
            electrodes = apply_trans(electrodes_to_mri, channel_positions(info, eeg))
            layers = [layer.points for layer in self.head.layers]
            gain[:, :, _compact(eeg)] = self.cache.array(
                Shelf("forward-eeg", __name__),
                [*layers, sources, self.conductivity, electrodes],
                lambda: gain_in_blocks(self._eeg_field(electrodes), sources, self.n_jobs),
            )
        return gain

    def lead_field(
        self,
        info: mne.Info,
        electrodes_to_mri: np.ndarray,
        device_to_mri: np.ndarray | None,
        whitener: np.ndarray,
    ) -> LeadField:
        """The whitened `gain` as a function, for searches that ask for a few places at a time.

        All that does not depend on the place is done here, once, and nothing is filed.
        """
        parts = []
        meg = mne.pick_types(info, meg=True, ref_meg=False, exclude=[])
        if whitener[:, meg].any():
            assert device_to_mri is not None
            coils = meg_coils(info, device_to_mri)
            parts.append(self._meg_field(replace(coils, readout=coils.readout @ whitener.T[meg])))
        eeg = mne.pick_types(info, eeg=True, exclude=[])
        if whitener[:, eeg].any():
            electrodes = apply_trans(electrodes_to_mri, channel_positions(info, eeg))
            potentials, mixing = self._eeg_field(electrodes), whitener.T[eeg]
            parts.append(lambda sources: multiply(potentials(sources), mixing))
        return lambda sources: sum((part(sources) for part in parts), np.zeros(1))

    def _eeg_field(self, electrodes: np.ndarray) -> LeadField:
        layers = self.head.layers
        vertices = np.concatenate([layer.points for layer in layers])
        on_scalp = layers[0].project(electrodes)
        corners = layers[0].triangles[on_scalp.triangles]
        weights = np.zeros((len(electrodes), len(layers[0].points)))
        np.put_along_axis(weights, corners, on_scalp.weights, 1)
        wanted = None if self.is_shared else weights
        transfer = self.cache.array(
            Shelf("bem-three-layers", __name__),
            [vertices.astype(np.float32), self.conductivity, wanted],  # last bits differ by CPU
            lambda: bem.scalp_transfer(layers, self.conductivity[::-1], self.shared_jobs, wanted),
        )
        if self.is_shared:
            transfer = np.einsum("ec,ecv->ev", on_scalp.weights, transfer[corners])
        readout = np.ascontiguousarray(transfer.T, np.float32)
        return lambda block: multiply(fields.unbounded_potential(block, vertices), readout)

    def _meg_field(self, coils: Coils) -> LeadField:
        if self.meg_model == "sphere":
            centre = self.head.sphere_centre
            return lambda block: coils.read(fields.sphere_field(block, coils, centre))
        skull = self.head.inner_skull
        transfer = self.cache.array(
            Shelf("bem-one-layer", __name__),
            [skull.points],
            lambda: bem.isolated_transfer(skull, self.shared_jobs),
        )
        # Volume currents act as dipoles −σ V n dS on the surface (Geselowitz 1970).
        secondary = np.einsum(
            "vk,vks->vs", -skull.vertex_normals, fields.primary_field(skull.points, coils)
        )
        readout = (transfer.T @ (secondary @ coils.readout)).astype(np.float32)
        return lambda block: (
            coils.read(fields.primary_field(block, coils))
            + multiply(fields.unbounded_potential(block, skull.points), readout)
        )


def gain_in_blocks(lead_field: LeadField, sources: np.ndarray, n_jobs: int) -> np.ndarray:
    """For many sources, in single precision."""

    def compute(block: slice) -> np.ndarray:
        return lead_field(sources[block]).astype(np.float32)

    return np.concatenate(map_blocks(compute, len(sources), _BLOCK, n_jobs))


def whiten_gain(gain: np.ndarray, whitener: np.ndarray, n_jobs: int = 1) -> np.ndarray:
    """(sources, 3, rank). The products are in double precision, since whitening cancels much."""
    out = np.empty((len(gain), 3, len(whitener)), np.float32)

    def fill(block: slice) -> None:
        out[block] = multiply(gain[block], whitener.T)

    map_blocks(fill, len(gain), _BLOCK, n_jobs)
    return out


def _compact(indices: np.ndarray) -> slice | np.ndarray:
    """A slice where the indices are consecutive: assigning through one is far faster."""
    first, last = int(indices[0]), int(indices[-1])
    return slice(first, last + 1) if last - first + 1 == len(indices) else indices
