"""The times that participants with different sampling and epochs are joined on."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_app.errors import DataError
from bids_app.notes import Notes
from bids_app.second_level.group import common_times
from bids_app.summary import TimesSummary


def results(*times):
    return {
        f"0{n}": SimpleNamespace(summary=TimesSummary(times=list(t)))
        for n, t in enumerate(times, 1)
    }


@given(st.lists(st.sampled_from([100, 128, 250, 500, 600.615]), min_size=1, max_size=4))
def test_each_gives_its_nearest_sample_to_the_coarsest_times(rates):
    each = [np.arange(round(-0.1 * rate), round(0.3 * rate) + 1) / rate for rate in rates]
    times, time_indices = common_times(results(*each), notes := Notes())
    np.testing.assert_allclose(np.diff(times), 1 / min(rates))
    assert len(times) >= len(each[np.argmin(rates)]) - 2
    for theirs, rate, taken in zip(each, rates, time_indices.values(), strict=True):
        assert np.abs(theirs[taken] - times).max() <= 0.5 / rate + 1e-12
    assert [note.code for note in notes.warnings] == (
        ["sampling-differs"] if len({*rates}) > 1 else []
    )


def test_epochs_with_no_time_in_common_are_refused():
    with pytest.raises(DataError, match=r"sub-02.*none in common"):
        common_times(results([0.0, 0.1], [0.2, 0.3]), Notes())
