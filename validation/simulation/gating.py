"""A paired-stimulus MEG study of the size of Vallinoja et al. (2021), with known gating."""

import numpy as np

from bids_app.simulation.study import Response, Study

INTERVAL = 0.5
_PAIR = ("pair",)
_CHILDREN, _ADULTS = np.linspace(10, 17, 25).round(1), np.linspace(25, 45, 21).round(1)

SOURCES = {
    "primary": Response((-42, -26, 54), 0.07, _PAIR, None, 60e-9, 0.02, repeat=(INTERVAL, 0.7)),
    "left lateral": Response(
        (-52, -24, 20), 0.10, _PAIR, None, 40e-9, 0.03, repeat=(INTERVAL, 0.5)
    ),
    "right lateral": Response(
        (52, -26, 22), 0.12, _PAIR, None, 40e-9, 0.03, repeat=(INTERVAL, 0.5)
    ),
}

STUDY = Study(
    array="neuromag",
    participants=len(_CHILDREN) + len(_ADULTS),
    trials={"pair": 90},
    responses=tuple(SOURCES.values()),
    task="gating",
    rate=100.0,
    window=(-0.5, 1.2),
    meg_rank=70,
    position_spread=8.0,
    latency_spread=0.012,
    columns={
        "group": ["child"] * len(_CHILDREN) + ["adult"] * len(_ADULTS),
        "age": [*_CHILDREN, *_ADULTS],
    },
)

# The paper's chain, from raw data.
SETTINGS = (
    *("filter.highpass=1", "filter.lowpass=40", "epochs.window=[-0.5, 1.3]"),
    *("components.align_onset=true", f"components.second_stimulus={INTERVAL}"),
)
