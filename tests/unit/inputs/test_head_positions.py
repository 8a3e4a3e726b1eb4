"""Files of head positions as people save them, and which run they belong to."""

import mne
import numpy as np
import pytest

from bids_app.errors import DataError
from bids_app.inputs.layout import associated_files
from bids_app.inputs.layout.filters import Filters
from bids_app.inputs.layout.index import index_dataset
from bids_app.inputs.sensors.head_positions import read_head_positions

HEADER = " Time q1 q2 q3 q4 q5 q6 g-value error velocity\n"
ROWS = (
    "1.000 0.01 0 0 0.001 0.002 0.05 0.99 0.001 0\n2.000 0.01 0 0 0.001 0.002 0.06 0.99 0.001 0\n"
)


@pytest.mark.parametrize(
    "content",
    [
        ROWS.encode(),
        ROWS.replace(".", ",").encode(),
        (HEADER + ROWS + "3.000" + " 0" * 9).encode("utf-8-sig"),
        (HEADER + ROWS + "\n").replace("\n", "\r\n").replace(" ", "\t").encode("utf-16"),
    ],
)
def test_head_positions_are_read_as_by_mne(tmp_path, content):
    (tmp_path / "plain.pos").write_text(HEADER + ROWS)
    (tmp_path / "other.pos").write_bytes(content)
    expected = mne.chpi.read_head_pos(tmp_path / "plain.pos")
    assert np.array_equal(read_head_positions(tmp_path / "other.pos"), expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no head positions"),
        ("1 0.1 0.2 0.3\n", "Line 2 does not hold ten numbers"),
        (ROWS.replace("0.06", "nan"), "Line 3 does not hold ten numbers"),
        (ROWS.replace("0.06", "60"), "Line 3 puts the head outside"),
        (ROWS + ROWS, "Line 4 is not later"),
    ],
)
def test_damaged_head_positions(tmp_path, text, cause):
    (tmp_path / "head.pos").write_text(HEADER + text)
    with pytest.raises(DataError, match=f"head.pos: .*{cause}"):
        read_head_positions(tmp_path / "head.pos")


def test_companions_are_found_by_their_entities(tmp_path):
    folder = tmp_path / "sub-01" / "ses-a" / "meg"
    folder.mkdir(parents=True)
    start = "sub-01_ses-a_"
    for name in (
        *("task-t_run-1_meg.fif", "task-t_run-2_meg.fif", "task-t_run-2_headpos.txt"),
        *("headshape.pos", "task-t_run-1_headshape.pos", "acq-crosstalk_meg.fif"),
    ):
        (folder / f"{start}{name}").touch()
    (folder / "sub-01_ses-b_acq-calibration_meg.dat").touch()
    (tmp_path / "acq-calibration_meg.dat").touch()
    (recording,) = index_dataset(tmp_path, [], Filters((), (), (), {}), validate=False).recordings
    positions = [*map(associated_files.head_position_file, recording.runs)]
    assert positions == [None, folder / f"{start}task-t_run-2_headpos.txt"]
    site = (tmp_path / "acq-calibration_meg.dat", folder / f"{start}acq-crosstalk_meg.fif")
    assert associated_files.site_files(recording) == site
