"""The first-level model beside MNE's wavelets and NumPy, at the size of Soto-Icaza et al."""

from collections.abc import Iterator
from functools import partial

import mne
import numpy as np

from bids_app.analyses.regression.participant.estimate import power_t
from bids_app.anatomy.forward.conductor import ArrayCache
from bids_app.first_level.time_frequency import TimeFrequencyGrid, multiples, within
from bids_app.signal.wavelets import Morlet
from bids_app.simulation.signals import SimulatedRun, simulate_run
from bids_app.simulation.study import Study
from bids_app.stats.glm.ols import LinearModel
from validation.harness import Row, comparison, timed

_STUDY = Study(trials={"a": 50, "b": 50}, rate=200.0, window=(-0.8, 1.5))
_WINDOW = (-0.3, 0.995)
_GRID = TimeFrequencyGrid(
    Morlet(np.arange(5.0, 46.0), np.full(41, 5.0)),
    multiples(0.005, *_WINDOW),
    multiples(0.005, -0.3, 0),
)


def rows(cache: ArrayCache, threads: int) -> Iterator[Row]:
    run = simulate_run(_STUDY, cache)
    a = (run.names == "a").astype(float)
    matrix = np.column_stack([np.ones(len(a)), a, np.roll(a, 1), a * np.roll(a, 1)])
    fit = partial(power_t, run.data.astype(np.float32), run.times, _GRID, LinearModel(matrix))
    fitted, ours = timed(partial(fit, threads), 2)
    expected, theirs = timed(partial(_script, run, matrix, threads))
    error = np.abs(fitted - expected).max() / np.abs(expected).max()
    yield comparison("First-level model", threads, ours, theirs, error, target=2, tolerance=1e-3)


def _script(run: SimulatedRun, matrix: np.ndarray, threads: int) -> np.ndarray:
    kept = np.flatnonzero(within(run.times, _WINDOW))
    power = mne.time_frequency.tfr_array_morlet(
        *(run.data, _STUDY.rate, _GRID.wavelets.frequencies, 5),
        **{"decim": slice(kept[0], kept[-1] + 1), "output": "power", "n_jobs": threads},
    )
    db = 10 * np.log10(power)
    db -= db[..., _GRID.times <= 0].mean(axis=(0, 3), keepdims=True)
    outcomes = db.reshape(len(db), -1)
    betas = np.linalg.pinv(matrix) @ outcomes
    variance = np.sum((outcomes - matrix @ betas) ** 2, axis=0) / np.subtract(*matrix.shape)
    t = betas / np.sqrt(np.outer(np.linalg.inv(matrix.T @ matrix).diagonal(), variance))
    return t.reshape(-1, *db.shape[1:]).transpose(0, 2, 3, 1)
