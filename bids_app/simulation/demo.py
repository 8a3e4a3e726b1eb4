"""The demo's study, its settings, and its results beside the truth."""

from pathlib import Path

import numpy as np

from bids_app.anatomy.cortex import template_cortex
from bids_app.dataset.maps import read_map
from bids_app.simulation.study import Response, Study

STUDY = Study(
    array="eeg64",
    participants=14,
    trials={"hand": 60, "foot": 60},
    responses=(
        Response(near=(-42, -26, 54), latency=0.08, conditions=("hand",), amplitude=60e-9),
        Response(near=(-8, -38, 68), latency=0.12, conditions=("foot",), amplitude=60e-9),
        Response((52, -26, 22), 0.26, ("hand", "foot"), responders=6, amplitude=90e-9),
    ),
)

SETTINGS = """\
[epochs]
conditions = ["hand", "foot"]

[activation]
contrasts = [["hand", "foot"]]
"""

COLUMNS = ("Condition", "Time", "Planted at (MNI)", "Amplitude peak", "Responders", "Map says")


def compare_with_truth(output: Path) -> list[tuple[str, ...]]:
    """A row of COLUMNS for each planted response."""
    rows: list[tuple[str, ...]] = []
    for response in STUDY.responses:
        condition = response.conditions[0]
        count, amplitude = (
            read_map(next(output.glob(f"group/*cond-{condition}_hemi-L*stat-{stat}_*.gii")))
            for stat in ("minsubjects", "amplitude")
        )
        positions = 1000 * template_cortex(len(count.data)).positions
        distances = np.linalg.norm(positions - response.position, axis=1)
        moment = int(np.argmin(np.abs(count.times - response.latency)))
        rows.append(
            (
                condition,
                f"{1000 * response.latency:z.0f} ms",
                ", ".join(f"{value:.0f}" for value in response.position),
                f"{distances[np.argmax(amplitude.data[:, moment])]:.0f} mm away",
                str(response.responders or STUDY.participants),
                f"at least {count.data[np.argmin(distances), moment]:.0f}",
            )
        )
    return rows
