"""Peaks of a map over sources and times."""

import numpy as np

from bids_app.anatomy.templates.cortex import template_cortex
from bids_app.stats.peaks import find_peaks


def test_peaks_are_the_planted_maxima_without_their_close_neighbours():
    cortex, times = template_cortex(5124), np.arange(40) / 100
    score = np.zeros((40, 5124))
    for time, vertex, height in [(10, 3, 5.0), (30, 3, 4.0), (10, 4000, 3.0), (13, 3, 4.5)]:
        distances = np.linalg.norm(cortex.positions - cortex.positions[vertex], axis=1)
        score[time] += height * np.maximum(1 - distances / 0.02, 0)
    peaks = find_peaks(score, cortex.adjacency, cortex.positions, times, apart=(0.03, 0.05), most=9)
    assert peaks == [(10, 3), (30, 3), (10, 4000)]
