"""A permutation test goes on from where it was interrupted."""

import logging

import numpy as np
import pytest

from bids_app.cli import terminal
from bids_app.stats import tfce_test
from bids_app.storage.cache import WorkFolder
from bids_app.workflow.execution.permutations import Permuter
from validation.references.literal_permutations import chain


def test_an_interrupted_test_resumes_and_shows_its_progress(tmp_path, capsys, monkeypatch, caplog):
    class Impatient(terminal.ProgressDisplay):
        def within(self, what, done, total):
            super().within(what, done, total)
            if done == 48:
                raise KeyboardInterrupt

    monkeypatch.setattr(terminal, "_SECONDS_BETWEEN_LINES", -1)
    monkeypatch.setattr(logging.getLogger("bids_app"), "propagate", True)
    caplog.set_level("INFO", "bids_app")
    x = np.random.default_rng(0).standard_normal((12, 4, 9))

    def run(values):
        permute = Permuter(WorkFolder(tmp_path), Impatient(False), 7, 1)
        return permute("beta", tfce_test, values, chain(9), n_permutations=100)

    with pytest.raises(KeyboardInterrupt):
        run(x)
    assert "beta: 48 of 100 permutations" in capsys.readouterr().err
    np.testing.assert_array_equal(run(x).null, tfce_test(x, chain(9), 100, 7).null)
    assert capsys.readouterr().err.startswith("beta: 56 of 100")
    assert "resuming after 48 permutations" in caplog.text
    with pytest.raises(KeyboardInterrupt):  # other data start afresh
        run(x + 1e-3)
