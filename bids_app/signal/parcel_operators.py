"""The collapse and fidelity operators (Tokariev et al. 2018, Figures S2 and S3).

The paper sends simulated signals through the forward model, the inverse and the collapse. All
three are linear, so here their spectra go through one small matrix instead.
"""

from dataclasses import dataclass

import numpy as np

from bids_app.numerics.blocks import map_blocks
from bids_app.numerics.compiled import compiled
from bids_app.signal.connectivity import mix_complex, phase_coupling, phase_sums, split_complex

COLLAPSE, COUPLED, UNCOUPLED = range(3)  # each kind of simulation has its own random numbers

_REACH = 4.0  # standard deviations of the wavelet's spectrum; beyond, its power is below 1e-7
_BINS = 512


@dataclass(frozen=True)
class ReferenceSignals:
    """Independent signals: white noise through a Morlet wavelet, held as their spectra."""

    frequency: float
    cycles: float
    duration: float
    seed: int

    @property
    def bins(self) -> np.ndarray:
        """The multiples of 1 / duration at which the signals have power."""
        reach = _REACH * self.frequency / self.cycles
        low, high = np.round(self.duration * (self.frequency + np.array([-reach, reach])))
        return np.arange(max(int(low), 1), int(high) + 1)

    def spectra(self, n_signals: int, kind: int, index: int) -> np.ndarray:
        """(signals, bins) of one simulation. White noise has independent Gaussian bins."""
        distance = (self.bins / self.duration / self.frequency - 1) * self.cycles
        generator = np.random.default_rng([self.seed, kind, index])
        noise = generator.standard_normal((n_signals, 2 * len(distance)), np.float32)
        return noise.view(np.complex64) * np.exp(-(distance**2) / 2).astype(np.float32)


def collapse_weights(
    kernel: np.ndarray,
    fields: np.ndarray,
    parcel_of: np.ndarray,
    reference: ReferenceSignals,
    n_simulations: int,
    n_jobs: int = 1,
) -> np.ndarray:
    """Each source's median correlation with its own parcel's signal, when all parcels are active.

    `kernel` is (sources, rank), and `fields` (rank, parcels) what each parcel gives the sensors.
    A source whose `parcel_of` is negative belongs to none, and gets 0.
    """
    n_parcels, parcel = fields.shape[1], np.maximum(parcel_of, 0)
    seen = kernel.astype(np.float64) @ fields

    def simulate(block: slice) -> np.ndarray:
        parts = reference.spectra(n_parcels, COLLAPSE, block.start).view(np.float32)
        covariance = (parts @ parts.T).astype(np.float64)
        shared = seen @ covariance
        variances = np.einsum("vp,vp->v", shared, seen) * covariance[parcel, parcel]
        return shared[np.arange(len(parcel)), parcel] / np.sqrt(
            np.where(variances > 0, variances, np.inf)
        )

    return np.median(map_blocks(simulate, n_simulations, 1, n_jobs), axis=0) * (parcel_of >= 0)


def uncoupled_coupling(
    mixing: np.ndarray, reference: ReferenceSignals, n_simulations: int, n_jobs: int = 1
) -> np.ndarray:
    """(simulations, edges): the PPC of independent parcels, seen through `mixing`."""
    edges = np.triu_indices(len(mixing), 1)

    def simulate(block: slice) -> np.ndarray:
        seen = mix_complex(mixing, reference.spectra(len(mixing), UNCOUPLED, block.start))
        return phase_coupling(phase_sums(seen))[edges]

    return np.array(map_blocks(simulate, n_simulations, 1, n_jobs))


def coupled_coupling(
    mixing: np.ndarray, reference: ReferenceSignals, n_simulations: int, n_jobs: int = 1
) -> np.ndarray:
    """(parcels, parcels): each edge's mean PPC when its later parcel follows the earlier by π/2.

    One draw of signals serves all edges, since coupling a pair changes one signal only.
    """
    single = mixing.astype(np.float32)

    def simulate(block: slice) -> np.ndarray:
        spectra = reference.spectra(len(mixing), COUPLED, block.start)
        parts = (*split_complex(spectra), *split_complex(mix_complex(mixing, spectra)))
        return phase_coupling(_coupled_sums(single, *parts))

    upper = np.mean(map_blocks(simulate, n_simulations, 1, n_jobs), axis=0)
    return upper + upper.T


@compiled
def _coupled_sums(
    mixing: np.ndarray, sr: np.ndarray, si: np.ndarray, yr: np.ndarray, yi: np.ndarray
) -> np.ndarray:
    """`phase_sums` of y = mixing · s, for each i < j with s_j replaced by −i s_i."""
    n = len(mixing)
    sums = np.zeros((3, n, n))
    for start in range(0, sr.shape[1], _BINS):
        bins = slice(start, start + _BINS)
        for i in range(n):
            lead_r, lead_i, first_r, first_i = sr[i, bins], si[i, bins], yr[i, bins], yi[i, bins]
            for j in range(i + 1, n):
                old_r, old_i, second_r, second_i = (
                    sr[j, bins],
                    si[j, bins],
                    yr[j, bins],
                    yi[j, bins],
                )
                leak, gain = mixing[i, j], mixing[j, j]
                signed = unsigned = squared = np.float32(0)
                for k in range(len(lead_r)):
                    change_r, change_i = lead_i[k] - old_r[k], -lead_r[k] - old_i[k]
                    ar, ai = first_r[k] + leak * change_r, first_i[k] + leak * change_i
                    br, bi = second_r[k] + gain * change_r, second_i[k] + gain * change_i
                    cross = ai * br - ar * bi
                    signed += cross
                    unsigned += abs(cross)
                    squared += cross * cross
                sums[0, i, j] += signed
                sums[1, i, j] += unsigned
                sums[2, i, j] += squared
    return sums
