"""Views of the cortex."""

import numpy as np

from bids_app.anatomy.templates.cortex import template_cortex
from bids_app.report.figures.scales import Scale
from bids_app.source_maps.figures import brain


def test_the_left_frontal_lobe_is_painted_left_and_front():
    x, y, _ = template_cortex(5124).positions.T
    figure = brain(5124).single(((x < 0) & (y > 0.02)).astype(float), Scale("", 0.5, 1))
    image = np.asarray(figure.axes[0].images[0].get_array()).astype(int)
    left_lateral, left_medial, right_medial, right_lateral, top = np.split(
        np.ptp(image, axis=2), 5, 1
    )
    assert left_lateral[:, :100].any()
    assert not left_lateral[:, 100:].any()
    assert not left_medial[:, :100].any()
    assert not right_lateral.any()
    assert right_medial.sum() < left_medial.sum() / 10
    assert top[:80, 100:].sum() > 0.9 * top.sum()
