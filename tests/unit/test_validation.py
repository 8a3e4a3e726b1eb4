"""The machinery of `make validate`."""

from dataclasses import replace

import pytest
from scipy import stats

from validation import claims, studies
from validation.agreement import Agreement
from validation.evidence import ANALYSES, Evidence
from validation.ledger import Ledger
from validation.rates import Rate, rates_of
from validation.recordings import Finding
from validation.table import NO_RECORDINGS, shortfalls, table_of


@pytest.mark.parametrize(("count", "tests"), [(1, 100), (5, 100), (37, 700)])
def test_the_interval_leaves_equal_binomial_tails(count, tests):
    low, high = Rate(count, tests).interval
    assert stats.binom.sf(count - 1, tests, low) == pytest.approx(0.025)
    assert stats.binom.cdf(count, tests, high) == pytest.approx(0.025)


def test_a_test_that_was_not_run_is_not_counted():
    assert rates_of([{"a": [True, False]}, {"a": []}, {"a": [False]}]) == {"a": Rate(1, 3)}


def evidence(false_positives):
    null = [{name: {"noise": [n < false_positives]} for name in ANALYSES} for n in range(100)]
    planted = [{name: {"effect": {"found": True, "distance": 4.0}} for name in ANALYSES}]
    return Evidence(null, planted, [Agreement("ersp", "dB", 1e-5, 1e-3)], {})


def test_the_table_shows_what_falls_short_and_what_was_not_run():
    sound, inflated = evidence(5), evidence(15)
    assert "5/100, 5.0% (1.6–11.3)" in table_of(sound)
    assert table_of(sound).count(NO_RECORDINGS) == len(ANALYSES)
    assert not list(shortfalls(sound))
    assert "15/100, **15.0%" in table_of(inflated)
    assert len(list(shortfalls(inflated))) == len(ANALYSES)
    wrong = replace(
        sound,
        agreements=[Agreement("ersp", "dB", float("nan"), 1e-3)],
        findings={"dipoles": Finding("far away", False)},
    )
    assert len(list(shortfalls(wrong))) == 2


def test_a_finished_study_is_kept_until_its_code_changes(tmp_path):
    assert Ledger.of(tmp_path, "null", [claims]).entry("first", lambda: [True]) == [True]
    assert Ledger.of(tmp_path, "null", [claims]).entry("first", lambda: [False]) == [True]
    assert Ledger.of(tmp_path, "null", [studies]).entry("first", lambda: [False]) == [False]
