"""Where the head was during a run, as rows of time, quaternion, translation and goodness."""

from collections.abc import Callable

import mne
import numpy as np
from scipy.spatial.transform import Rotation

from bids_app.runs import Run

POSITION_COLUMNS = {
    "run": {"Description": "Which of the Sources, from 1"},
    "time": {"Description": "From the start of the file", "Units": "s"},
    **{q: {"Description": "Device-to-head rotation, as a quaternion"} for q in ("q1", "q2", "q3")},
    **{axis: {"Description": "Device-to-head translation", "Units": "m"} for axis in "xyz"},
    "goodness": {"Description": "Of the fit, up to 1"},
    "distance": {
        "Description": "Largest displacement of the brain's surface from where the forward model "
        "has it, before any compensation",
        "Units": "m",
    },
}
DECIMALS = 6  # positions are rounded as their table is, so that it restores them exactly

_STEP = 0.25  # s between measurements
_COIL_CHANGE = 0.04  # relative change of a coil's field that calls for a new fit: about 0.5 mm
_TOLERANCE = 0.001  # m that the head may move before it gets a new expansion
_BRAIN = np.array([0.0, 0.0, 0.04]) + 0.07 * np.r_[np.eye(3), -np.eye(3)]  # head coordinates


def tracking_method(info: mne.Info) -> str:
    """'coils' for Neuromag's cHPI, 'channels' for CTF's head channels, or ''."""
    if len(mne.pick_channels_regexp(info["ch_names"], "HLC00[123][123].*")) == 9:
        return "channels"
    frequencies = _coils(info)[0]
    recorded = len(frequencies) >= 3 and frequencies.max() <= info["lowpass"]
    return "coils" if recorded and info["hpi_results"] else ""


def active_frequencies(raw: mne.io.BaseRaw, was_tracked: bool) -> list[float]:
    """Of the head coils, if they were on: by the status channel, or else as positions show."""
    frequencies, status, codes = _coils(raw.info)
    if not (recorded := frequencies[frequencies <= raw.info["lowpass"]].tolist()):
        return []
    if status is not None:
        was_tracked = (raw.get_data(status).astype(int) & int(codes.sum())).any()
    return recorded if was_tracked else []


def _coils(info: mne.Info) -> tuple[np.ndarray, int | None, np.ndarray]:
    try:
        return mne.chpi.get_chpi_info(info, on_missing="ignore")
    except (IndexError, KeyError):  # some converters keep only a part of these fields
        return np.empty(0), None, np.empty(0)


def measure_positions(raw: mne.io.BaseRaw) -> np.ndarray:
    """Four rows a second, but none where the coils were off or did not fit."""
    if tracking_method(raw.info) == "coils":
        times, coils = _locate_coils(raw)
    else:
        coils = mne.chpi.extract_chpi_locs_ctf(raw)
        times = raw.first_time + np.arange(0.0, raw.times[-1], _STEP)
        latest = np.unique(np.searchsorted(coils["times"], times, "right") - 1)
        coils = {key: values[latest] for key, values in coils.items()}
    if not len(times):
        return np.empty((0, 8))
    fits = mne.chpi.compute_head_pos(raw.info, coils, weighted=False)
    # Coils were located only when something changed; each result holds until the next attempt.
    attempt = coils["times"][np.searchsorted(coils["times"], times, "right") - 1]
    fitted = np.isin(attempt, fits[:, 0])
    rows = fits[np.searchsorted(fits[:, 0], attempt[fitted]), 1:8]
    return np.column_stack([times[fitted] - raw.first_time, rows])


def _locate_coils(raw: mne.io.BaseRaw) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The times at which the coils were on, and their positions wherever their fields change."""
    amplitudes = mne.chpi.compute_chpi_amplitudes(raw, t_step_min=_STEP, verbose="error")
    sizes = np.linalg.norm(amplitudes["slopes"], axis=2)
    on = (sizes > 0).all(axis=1)  # NaN while the coils are off
    times, fields = amplitudes["times"][on], amplitudes["slopes"][on]
    if not len(times):
        return times, {}

    def differ(first: int, second: int) -> bool:
        # A field's sign is arbitrary. The median, because one loose coil is no movement.
        changes = [np.linalg.norm(fields[second] + s * fields[first], axis=1) for s in (1, -1)]
        return bool(np.median(np.min(changes, axis=0) / sizes[on][first]) > _COIL_CHANGE)

    chosen = _changes(len(times), differ)
    amplitudes |= {"times": times[chosen], "slopes": fields[chosen]}
    return times, mne.chpi.compute_chpi_locs(
        raw.info, amplitudes, t_step_max=0, too_close="info", verbose="error"
    )


def within_run(listed: np.ndarray, run: Run) -> np.ndarray:
    """The rows of a MaxFilter file that fall in the run; its times count from the acquisition."""
    rows = listed[:, :8] - np.r_[run.signal.first_time, np.zeros(7)]
    rows = rows[(rows[:, 0] > -0.001) & (rows[:, 0] <= run.signal.times[-1])]
    rows[:, 0] = np.maximum(rows[:, 0], 0.0)  # the file has whole milliseconds
    return rows


def as_transforms(positions: np.ndarray) -> np.ndarray:
    """(positions, 4, 4), from device to head."""
    transforms = np.tile(np.eye(4), (len(positions), 1, 1))
    transforms[:, :3, :3] = mne.transforms.quat_to_rot(positions[:, 1:4])
    transforms[:, :3, 3] = positions[:, 4:7]
    return transforms


def as_position(device_to_head: np.ndarray) -> np.ndarray:
    """A single row, for a head that stays there."""
    rotation = mne.transforms.rot_to_quat(device_to_head[:3, :3])
    return np.r_[0.0, rotation, device_to_head[:3, 3], 1.0][None]


def mean_transform(transforms: np.ndarray, weights: np.ndarray) -> np.ndarray:
    if len(used := transforms[weights > 0]) == 1:
        return used[0]
    mean = np.eye(4)
    mean[:3, :3] = Rotation.from_matrix(transforms[:, :3, :3]).mean(weights).as_matrix()
    mean[:3, 3] = np.average(transforms[:, :3, 3], axis=0, weights=weights)
    return mean


def time_in_effect(times: np.ndarray, start: float, stop: float) -> np.ndarray:
    """How long each position holds between two moments; the first also holds before its time."""
    return np.diff(np.clip(np.r_[-np.inf, times[1:], np.inf], start, stop))


def distances(transforms: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The farthest that a side of the brain lies, in the helmet, from where `reference` has it."""
    points = np.column_stack([_BRAIN, np.ones(len(_BRAIN))]).T
    shifts = (np.linalg.inv(transforms) - np.linalg.inv(reference)) @ points
    return np.linalg.norm(shifts, axis=-2).max(axis=-1)


def thinned(positions: np.ndarray) -> np.ndarray:
    """Without those that lie within a millimetre of the last one kept."""
    moves = as_transforms(positions)
    return positions[_changes(len(moves), lambda i, j: distances(moves[j], moves[i]) > _TOLERANCE)]


def _changes(length: int, differ: Callable[[int, int], object]) -> list[int]:
    """Each index that differs from the last chosen, and the one before, to keep jumps sharp."""
    chosen = [0]
    for index in range(1, length):
        if differ(chosen[-1], index):
            chosen += [index - 1, index]
    return sorted(set(chosen))
