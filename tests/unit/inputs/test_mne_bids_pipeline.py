"""What the names of mne-bids-pipeline's files and averages tell."""

import mne

from bids_app.inputs.layout.associated_files import supplied_covariance
from bids_app.inputs.layout.filters import Filters
from bids_app.inputs.layout.index import index_dataset
from bids_app.inputs.layout.mne_bids_pipeline import average_name
from bids_app.runs import selects
from tests.support.pipeline import describe


def test_the_last_stage_of_continuous_data_is_taken(tmp_path):
    (folder := describe(tmp_path) / "sub-1" / "meg").mkdir(parents=True)

    def after_adding(*endings):
        for ending in endings:
            (folder / f"sub-1_{ending}.fif").touch()
        (recording,) = index_dataset(tmp_path, [], Filters()).continuous
        assert not recording.rivals
        return (
            recording.runs[0].entities["proc"],
            len(recording.cautions),
            bool(supplied_covariance(recording)),
        )

    assert after_adding("task-a_proc-sss_raw", "task-a_proc-filt_raw") == ("filt", 0, False)
    assert after_adding("task-a_proc-regress_raw", "proc-clean_cov") == ("regress", 0, True)
    assert after_adding("proc-ica_ica", "proc-icafit_epo") == ("regress", 1, False)
    assert after_adding("task-a_proc-clean_raw") == ("clean", 0, True)


def test_no_condition_selects_a_combined_average():
    info = mne.create_info(1, 100.0)
    hand, foot = (mne.EvokedArray([[0.0]], info, comment=f"touch/{n}") for n in ("hand", "foot"))
    combined = [mne.combine_evoked([hand, foot], weights) for weights in ([1, -1], "equal")]
    names = [average_name(average.comment) for average in (foot, *combined)]
    assert (
        selects("foot", names).tolist() == selects("touch", names).tolist() == [True, False, False]
    )
