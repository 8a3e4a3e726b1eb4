"""Names from a dataset stay text in tables and in the names of files."""

import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from bids_app.derivatives.dataset import Derivatives
from bids_app.derivatives.names import entity_labels, spelled_labels
from bids_app.derivatives.reader import StoredStep
from bids_app.derivatives.records import StepRecord
from bids_app.derivatives.writer import StepFiles
from bids_app.errors import SettingsError
from tests.support.awkward_names import WORDS, assert_inert


def written(root, table):
    """Its path, and the step that has it."""
    files = StepFiles(Derivatives(root).location({"task": "a"}), "test", {}, [])
    files.table(table, "x", {})
    record = StepRecord.model_construct(index=files.index)
    return root / files.index[0].path, StoredStep(root, record)


@given(words=st.lists(WORDS, min_size=1, max_size=4), column=WORDS)
@example(words=["-1", "01", "n/a", "-1+1"], column="=a")
def test_text_in_a_table_is_inert_and_comes_back(tmp_path_factory, words, column):
    root = tmp_path_factory.mktemp("table")
    table = pd.DataFrame({column: words, "value": -0.5})
    path, step = written(root, table)
    assert_inert(path)
    assert path.read_text("utf-8").count("\t-0.5\n") == len(words)
    pd.testing.assert_frame_equal(step.table("x", names=[column]), table)


def test_a_table_from_before_the_escapes_is_read_as_it_is(tmp_path):
    path, step = written(tmp_path, pd.DataFrame({"name": ["a"]}))
    path.write_text("name\n'=a\n=b\n'c\\u0009\n")
    path.with_suffix(".json").write_text("{}")
    assert step.table("x").name.tolist() == ["'=a", "=b", "'c\\u0009"]


def test_terms_that_are_spelled_alike_do_not_share_a_file():
    with pytest.raises(SettingsError, match="'a:b' and 'aXb'"):
        spelled_labels(["a:b", "aXb"], "regression.formula")


@given(st.text().map("x{}".format))
def test_a_label_can_never_leave_its_folder(name):
    label = entity_labels([name], "setting")[name]
    assert label.isascii()
    assert label.isalnum()
