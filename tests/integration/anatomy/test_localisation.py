"""What fitting the template to a misshapen head gains."""

import numpy as np

from bids_app.anatomy.subjects import fsaverage
from validation.details.heads import errors
from validation.simulation.heads import Misshape


def test_warping_lowers_the_localisation_error_in_a_misshapen_infant(cache):
    by_shaping = errors("neuromag", Misshape(), fsaverage(), cache, seed=0, age=0.6)
    in_head, on_template = (
        {k: np.median(v[side]) for k, v in by_shaping.items()} for side in (0, 1)
    )
    assert on_template["warp"] < on_template["scale"] < on_template["rigid"]
    assert in_head["warp"] < in_head["rigid"] / 2
    assert on_template["warp"] < 6
