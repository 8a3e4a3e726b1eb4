"""Independent components: their scores, and the maps of those that were removed."""

from collections.abc import Mapping

import mne
import numpy as np
from matplotlib.figure import Figure

from bids_app.report.figures.sensors import HEAD_OUTLINE
from bids_app.report.figures.style import COLOURS, new_figure

MOST_MAPS = 4


def components_figure(
    scores: Mapping[str, np.ndarray],
    threshold: float,
    patterns: Mapping[str, np.ndarray],
    info: mne.Info,
) -> Figure:
    """Bars for each kind of score, and beside them the first few patterns under their titles."""
    figure = new_figure(2.2)
    axes = figure.add_axes((0.07, 0.21, 0.39, 0.72))
    width = 0.8 / len(scores)
    for index, (name, values) in enumerate(scores.items()):
        positions = np.arange(len(values)) + (index + 0.5) * width - 0.4
        axes.bar(positions, values, width, color=COLOURS[index], label=name)
    axes.axhline(threshold, color="0.4", linestyle=":", linewidth=1)
    axes.set(xlabel="Component", ylabel="Score", ylim=(0, 1), xmargin=0.01)
    axes.locator_params("x", integer=True)
    axes.legend(loc="upper right")
    kinds = np.array(info.get_channel_types())
    picks = np.flatnonzero(kinds == next(k for k in ("mag", "grad", "eeg") if k in kinds))
    for column, (title, pattern) in enumerate(list(patterns.items())[:MOST_MAPS]):
        head = figure.add_axes((0.48 + 0.13 * column, 0.1, 0.125, 0.75), title=title)
        mne.viz.plot_topomap(
            pattern[picks],
            mne.pick_info(info, picks),
            axes=head,
            contours=0,
            sensors=False,
            res=48,
            sphere=HEAD_OUTLINE,
            show=False,
        )
    return figure
