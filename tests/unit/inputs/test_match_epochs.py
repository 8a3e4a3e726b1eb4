"""Stored epochs find the events that they were cut at."""

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from bids_app.inputs.events.match_epochs import StoredEpochs, match_rows


@given(st.integers(0, 2**32), st.booleans(), st.booleans(), st.sampled_from([0.0, 25.8]))
def test_epochs_are_matched_rightly_or_not_at_all(seed, regular, logged, origin):
    generator = np.random.default_rng(seed)
    onsets = np.cumsum(np.ones(30) if regular else generator.uniform(0.5, 2, 30))
    names = generator.choice(["a", "b", "c"][: generator.integers(1, 4)], 30)
    kept = np.flatnonzero(generator.random(30) < 0.7)
    samples = np.round(600.6 * (onsets[kept] + origin)).astype(int)
    epochs = StoredEpochs(
        names[kept], samples, *((kept, 30) if logged else (np.arange(len(kept)), len(kept)))
    )
    events = pd.DataFrame({"onset": onsets, "trial_type": names, "run": 0})
    rows = match_rows(epochs, events, [150.0, 600.6], [0.0])
    if rows is None:
        assert regular and origin and not logged
    else:
        assert rows.tolist() == kept.tolist()
