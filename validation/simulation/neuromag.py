"""A Neuromag system's head coils and imperfections, and the files that describe them."""

import struct
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy import sparse

from bids_app.anatomy.coregistration.digitised import channel_positions

STATUS_CHANNEL = "STI201"
HEAD_COILS = np.array(
    [[-0.04, 0.085, 0.07], [0.045, 0.08, 0.075], [-0.075, -0.03, 0.05], [0.07, -0.04, 0.06]]
)
_COIL_FREQUENCIES = np.array([0.31, 0.35, 0.39, 0.43])  # of the sampling rate
_IMBALANCE_UNIT = 100.0  # per metre: that of the calibration file


def coil_frequencies(rate: float) -> np.ndarray:
    return np.round(rate * _COIL_FREQUENCIES)


def with_head_coils(info: mne.Info) -> mne.Info:
    """The header of a recording with continuous head localisation, first fitted at dev_head_t."""
    numbers = np.arange(1, len(HEAD_COILS) + 1)
    to_device = np.linalg.inv(info["dev_head_t"]["trans"])

    def points(positions: np.ndarray, frame: int) -> list[dict[str, object]]:
        return [
            {"kind": FIFF.FIFFV_POINT_HPI, "ident": int(n), "r": position, "coord_frame": frame}
            for n, position in zip(numbers, positions, strict=True)
        ]

    coils = zip(numbers.tolist(), coil_frequencies(info["sfreq"]), strict=True)
    in_device = mne.transforms.apply_trans(to_device, HEAD_COILS)
    fit = {
        "dig_points": points(in_device, FIFF.FIFFV_COORD_UNKNOWN),
        "order": numbers,
        "used": numbers,
        "coord_trans": info["dev_head_t"],
    }
    fields = dict(info) | {
        "dig": [*info["dig"], *points(HEAD_COILS, FIFF.FIFFV_COORD_HEAD)],
        "hpi_meas": [{"hpi_coils": [{"number": n, "coil_freq": f} for n, f in coils]}],
        "hpi_results": [fit],
        "hpi_subsystem": {
            "ncoil": len(numbers),
            "event_channel": STATUS_CHANNEL,
            "hpi_coils": [{"event_bits": np.array([2 ** (n - 1)])} for n in numbers],
        },
    }
    return mne.Info(fields)


@dataclass(frozen=True)
class Imperfections:
    """Magnetometers with wrong gains, unbalanced gradiometers, and neighbours' cross-talk."""

    info: mne.Info  # of the MEG channels
    calibration: np.ndarray  # a magnetometer's correction, or a gradiometer's imbalance
    decoupler: np.ndarray

    @classmethod
    def of(cls, info: mne.Info) -> "Imperfections":
        """The same for everybody, as they share a system."""
        rng = np.random.default_rng(0)
        info = mne.pick_info(info, mne.pick_types(info, meg=True, exclude=[]))
        is_mag = np.array(info.get_channel_types()) == "mag"
        errors = rng.standard_normal(len(is_mag))
        coupled = (_separations(info) < 0.04) & np.equal.outer(is_mag, is_mag)
        coupling = 0.005 * rng.standard_normal(coupled.shape) * coupled
        np.fill_diagonal(coupling, 1.0)
        return cls(info, np.where(is_mag, 1 + 0.01 * errors, 0.003 * errors).round(6), coupling)

    @property
    def distortion(self) -> np.ndarray:
        """From what ideal sensors would read to what these do."""
        is_mag = np.array(self.info.get_channel_types()) == "mag"
        # An unbalanced gradiometer also reads the field, as the magnetometer on its chip does.
        same_chip = (_separations(self.info) < 0.005) & np.outer(~is_mag, is_mag)
        reading = _IMBALANCE_UNIT * self.calibration[:, None] * same_chip
        np.fill_diagonal(reading, np.where(is_mag, 1 / self.calibration, 1.0))
        return np.linalg.solve(self.decoupler, reading)

    def write_calibration(self, path: Path) -> None:
        kinds = self.info.get_channel_types()
        calibration = {
            "ch_names": [name.replace(" ", "") for name in self.info["ch_names"]],
            "locs": [channel["loc"] for channel in self.info["chs"]],
            "imb_cals": [
                [value] if kind == "mag" else [0, 0, value]
                for kind, value in zip(kinds, self.calibration, strict=True)
            ],
        }
        mne.preprocessing.write_fine_calibration(path, calibration)

    def write_cross_talk(self, path: Path) -> None:
        """MNE reads these files but has no writer for them."""

        def tag(kind: int, form: int, content: bytes, following: int = 0) -> bytes:
            return struct.pack(">iIii", kind, form, len(content), following) + content

        def whole(kind: int, *values: int, form: int = FIFF.FIFFT_INT) -> bytes:
            return tag(kind, form, np.array(values, ">i4").tobytes())

        def text(kind: int, words: str) -> bytes:
            return tag(kind, FIFF.FIFFT_STRING, words.encode())

        def block(kind: int, *tags: bytes) -> bytes:
            ends = (whole(end, kind) for end in (FIFF.FIFF_BLOCK_START, FIFF.FIFF_BLOCK_END))
            return b"".join(tags).join(ends)

        matrix = sparse.csc_array(self.decoupler)
        layout = np.r_[matrix.indices, matrix.indptr, matrix.nnz, matrix.shape, 2]
        decoupler = tag(
            FIFF.FIFF_DECOUPLER_MATRIX,
            FIFF.FIFFT_SPARSE_CCS_MATRIX | FIFF.FIFFT_MATRIX | FIFF.FIFFT_FLOAT,
            matrix.data.astype(">f4").tobytes() + layout.astype(">i4").tobytes(),
        )
        names = text(FIFF.FIFF_PROJ_ITEM_CH_NAME_LIST, ":".join(self.info["ch_names"]))
        path.write_bytes(
            whole(FIFF.FIFF_FILE_ID, FIFF.FIFFC_VERSION, 0, 0, 0, 0, form=FIFF.FIFFT_ID_STRUCT)
            + whole(FIFF.FIFF_DIR_POINTER, -1)
            + block(
                FIFF.FIFFB_DATA_CORRECTION,
                text(FIFF.FIFF_COMMENT, "cross-talk compensation matrix"),
                text(FIFF.FIFF_CREATOR, "cortistat"),
                whole(FIFF.FIFF_MEAS_DATE, 0, 0),
                block(FIFF.FIFFB_CHANNEL_DECOUPLER, names, decoupler),
            )
            + tag(FIFF.FIFF_NOP, FIFF.FIFFT_VOID, b"", FIFF.FIFFV_NEXT_NONE)
        )


def _separations(info: mne.Info) -> np.ndarray:
    positions = channel_positions(info, np.arange(info["nchan"]))
    return np.linalg.norm(positions[:, None] - positions, axis=2)
