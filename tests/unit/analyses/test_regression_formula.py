"""From a formula and a table of events to the design matrix."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st

from bids_app.analyses.regression.formula import parse_formula
from bids_app.analyses.regression.participant.design import design_matrix, term_labels
from bids_app.analyses.regression.participant.factors import TrialSequence
from bids_app.errors import DataError, SettingsError
from bids_app.notes import Notes
from tests.support.notes import remarked, warned

EVENTS = {
    "trial_type": [*map("/".join, zip("ababaabbabab", "xxyyxyxyxyyx", strict=True))],
    "ja": ["1", "1", "0", "1", "1", "1", "0", "0", "1", "0", "1", "1"],
    "seen": ["yes", "no", "no", "yes", "TRUE", "false", "no", "yes", "yes", "no", "no", "yes"],
    "rt": ["0.3", "0.5", "0.4", "0.9", "0.2", "0.7", "0.6", "0.35", "0.8", "0.45", "0.55", "0.25"],
    "side": ["l", "r", "m", "l", "r", "m", "m", "l", "r", "r", "l", "m"],
    "rt.ms": ["3", "5", "4", "9", "2", "7", "6", "3", "8", "4", "5", "2"],
}


def design(formula, block=None, dropped=(), notes=None, **changes):
    cells = pd.DataFrame(EVENTS | changes, dtype=object).replace("n/a", np.nan)
    kept = ~np.isin(np.arange(len(cells)), dropped)
    block = np.zeros(len(cells)) if block is None else np.array(block)
    sequence = TrialSequence("events.tsv", cells, block, np.where(kept, np.cumsum(kept) - 1, -1))
    return design_matrix(parse_formula(formula), sequence, notes or Notes()).table


@given(st.lists(st.booleans(), min_size=12, max_size=12), st.integers(2, 10), st.integers(0, 11))
def test_history_is_taken_within_runs_and_before_rejection(ja, join, dropped):
    options = {"block": np.arange(12) >= join, "dropped": [dropped], "ja": [str(v) for v in ja]}
    table = design("0 + I(rt + 10 * previous(JA)) + I(rt * rt + 10 * first(JA))", **options)
    rows = [k for k in range(12) if k not in (0, join, dropped)]
    assert table.index.tolist() == [k - (k > dropped) for k in rows]
    assert (table.iloc[:, 0] > 5).tolist() == [ja[k - 1] for k in rows]
    assert (table.iloc[:, 1] > 5).tolist() == [ja[k] and not ja[k - 1] for k in rows]


def test_the_papers_models():
    notes = Notes()
    table = design("JA * previous(JA)", notes=notes)
    assert list(table) == ["Intercept", "JA", "previous(JA)", "JA:previous(JA)"]
    assert table["JA:previous(JA)"].tolist() == [1, 0, 0, 1, 1, 0, 0, 0, 0, 0, 1]
    left_out = remarked(notes, "trials-without-value")
    assert "1 of 12 trials (1 with no previous(JA), being the first of a run)" in left_out
    first = design("first(JA) + JA", block=np.arange(12) >= 5)["first(JA)"]
    assert np.flatnonzero(first).tolist() == [0, 3, 5, 8, 10]
    assert term_labels(["a:b", "I(x > 1)", "I(x < 1)"]) == {
        "a:b": "aXb",
        "I(x > 1)": "Ixgt1",
        "I(x < 1)": "Ixlt1",
    }


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("side + rt", "side + rt"),
        ("0 + side", "0 + side"),
        ("ja * center(rt)", "ja * center(rt)"),
        ("side:rt", "side:rt"),
        ("C(side, 'm') + log(rt)", "C(side, Treatment('m')) + np.log(rt)"),
        ("C(ja) + I(rt >= 0.5 and not ja)", "ja + I(1 * ((rt >= 0.5) & (ja == 0)))"),
        (
            "I(side == 'l') + abs(1 - `rt.ms` / 4)",
            "I(1 * (side == 'l')) + np.abs(1 - Q('rt.ms') / 4)",
        ),
        ("a + `b/y`", "I(1 * trial_type.str.startswith('a')) + I(1 * (trial_type == 'b/y'))"),
        ("seen", "I(1 * seen.isin(['yes', 'TRUE']))"),
        ("1", "1"),
    ],
)
def test_designs_equal_those_of_statsmodels(ours, theirs):
    table = pd.DataFrame(EVENTS).astype({"ja": float, "rt": float, "rt.ms": float})
    expected = smf.ols(f"rt ~ {theirs}", table).exog
    assert sorted(design(ours).to_numpy().T.round(9).tolist()) == sorted(
        expected.T.round(9).tolist()
    )


def test_categories_are_named_by_their_levels_even_if_events_are_codes():
    assert list(design("C(side, 'm')")) == ["Intercept", "C(side, 'm')[l]", "C(side, 'm')[r]"]
    assert list(design("trial_type", trial_type=list("123") * 4))[1:] == [
        "trial_type[2]",
        "trial_type[3]",
    ]
    two_back = design("previous(side, 2)")["previous(side, 2)[r]"]
    assert two_back.tolist() == [0, 1, 0, 0, 1, 0, 0, 0, 1, 1]


def test_trials_without_a_value_are_counted():
    notes, rt = Notes(), ["n/a", *EVENTS["rt"][1:-1], "0"]
    assert design("log(rt)", notes=notes, rt=rt).index.tolist() == list(range(1, 11))
    assert len(notes.warnings) == 1
    assert "2 of 12 trials (2 where log(rt) is n/a)" in warned(notes, "trials-without-value")


@pytest.mark.parametrize(
    ("formula", "changes", "phrase"),
    [
        ("JA + reaction", {}, "no column 'reaction'"),
        ("a + b + rt", {}, "rank-deficient: Intercept, a, b follow from each other"),
        ("I(rt > 9)", {}, r"I\(rt > 9\) is zero in all trials"),
        ("side", {"side": ["l"] * 12}, "side is 'l' in all trials"),
        ("side", {"side": ["l", "L", "r"] * 4}, "differ only in their case"),
        ("rt", {"rt": ["0,5", *EVENTS["rt"][1:]]}, "should hold numbers, but has '0,5'"),
        ("rt", {"rt": ["n/a"] * 12}, "12 where rt is n/a"),
        ("I(side == 'left')", {}, "'left', which no trial has"),
        ("C(side, 'q')", {}, "reference level"),
        ("C(rt)", {}, "12 trials cannot fit 12 terms"),
    ],
)
def test_designs_that_cannot_be_fitted_are_explained(formula, changes, phrase):
    with pytest.raises(DataError, match=phrase):
        design(formula, **changes)


@pytest.mark.parametrize(
    "formula",
    [
        "open('{0}', 'w')",
        "{{open('{0}', 'w')}}",
        "I(open('{0}', 'w'))",
        "I(__import__('pathlib').Path('{0}').touch())",
        "I(rt.to_csv('{0}'))",
        "np.save('{0}', rt)",
        "C(side, contrasts=open('{0}', 'w'))",
        "I([x for x in rt])",
        "I(lambda: rt)",
        "I(rt[0])",
        "I(rt ** 99)",
        "previous(rt, -1)",
        "previous(C(side))",
        "first(rt)",
        "power ~ rt",
        "rt | side",
        "rt +",
        "(rt",
        "I(2)",
        "0",
        ".",
    ],
)
def test_a_formula_runs_no_code(formula, tmp_path):
    with pytest.raises(SettingsError, match=r"regression\.formula"):
        design(formula.format(tmp_path / "made"))
    assert not list(tmp_path.iterdir())


def test_levels_keep_their_identity_order_and_sign():
    table = design("C(side)", side=["10", "-1", "2.0", "1", "2", "1_1"] * 2)
    assert list(table)[1:] == [f"C(side)[{level}]" for level in ("1", "2", "10", "1_1")]
    assert len(set(term_labels(["x[1]", "x[-1]", "x[11]", "x[1.1]"]).values())) == 4
    with pytest.raises(DataError, match="should hold numbers"):
        design("rt", rt=["0,5", "0,7"] * 6)
