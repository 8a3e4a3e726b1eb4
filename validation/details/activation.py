"""False-positive rates on pure noise. `make validate ONLY=activation` runs it."""

import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

from bids_app.stats.multiple_testing import conjunction_map
from bids_app.storage.cache import WorkFolder
from bids_app.workflow.execution.run_log import quiet_libraries
from validation.harness import Row, show
from validation.noise import CASES, null_log_p

_STUDIES, _PARTICIPANTS = 40, 14
_LEVELS = np.array([0.5, 0.05, 0.01, 0.001])
_HEADER = (
    *("Sensors", "SNR", "Test"),
    *(f"p < {level:g} (%)" for level in _LEVELS),
    "Studies with a finding",
)


def _study(case: str, snr: float | None, cache: WorkFolder, index: int) -> tuple[np.ndarray, list]:
    """Rates (participants, tests, levels), and whether each test's conjunction finds anything."""
    with threadpool_limits(1), quiet_libraries():
        participants = range(index * _PARTICIPANTS, (index + 1) * _PARTICIPANTS)
        log_p = np.array([null_log_p(case, snr, number, cache) for number in participants])
    rates = np.mean(log_p[..., None] < np.log(_LEVELS), axis=(2, 3))
    return rates, [conjunction_map(-log_p[:, test], 0.05).min_subjects.any() for test in (0, 1)]


def _rows(pool: ProcessPoolExecutor, cache: WorkFolder) -> Iterator[Row]:
    for case, snr in product(CASES, (9.0, None)):
        rates, detections = zip(
            *pool.map(partial(_study, case, snr, cache), range(_STUDIES)), strict=True
        )
        rates, detections = np.concatenate(rates), np.sum(detections, axis=0)
        for test, name in enumerate(("one sample", "two samples")):
            mean, margin = rates[:, test].mean(axis=0), 2.576 * stats.sem(rates[:, test])
            row = Row(
                [
                    *(case, "9" if snr else "by time", name),
                    *(f"{100 * m:.3g} ± {100 * e:.2g}" for m, e in zip(mean, margin, strict=True)),
                    f"{detections[test]} of {_STUDIES}",
                ]
            )
            # The margins are 99% intervals; the table has 64, so only twice that is a miss.
            too_many = stats.binom.sf(detections[test] - 1, _STUDIES, 0.05) < 0.001
            yield replace(row, met=bool(np.all(mean - 2 * margin <= _LEVELS)) and not too_many)


if __name__ == "__main__":
    with TemporaryDirectory() as folder, ProcessPoolExecutor() as pool:
        sys.exit(not show(_HEADER, _rows(pool, WorkFolder(Path(folder)))))
