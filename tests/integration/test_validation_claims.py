"""`make validate` reads the claims of a real run."""

from dataclasses import replace

from bids_app.simulation.study import Study
from bids_app.simulation.writing import write_study
from validation import claims, studies
from validation.command import new_bench


def test_a_response_where_noise_should_be_is_read_as_a_claim(cache):
    response = replace(studies.EARLY, conditions=("blank",), responders=1, amplitude=300e-9)
    study = Study("eeg19", 2, {"a": 12, "b": 12, "blank": 12}, (response,), rate=100.0)
    settings = (
        'anatomy.sources = 1284\n[activation]\nwindow = [0.07, 0.09]\ncontrasts = [["a", "b"]]'
    )
    with new_bench(cache.root) as bench:
        out = bench.run(write_study(study, bench.data, cache), ["activation"], settings)
        assert claims.CLAIMS["activation"](out) == {
            "response in noise": [True],
            "equal conditions": [False],
            "a participant's response": [True, False],
        }
