"""Older spellings of flags, and those of the BIDS execution draft."""

from pathlib import Path

import pytest

from bids_app.cli.parser import build_parser, parse


def test_older_spellings_of_flags():
    words = "a b group --participant_label 1 --participant-label 2 --n_cpus 3 --dry_run"
    options = build_parser().parse_args([*words.split(), "--skip_bids_validator"])
    assert (options.participant_label, options.nprocs) == (["1", "2"], 3)
    assert options.dry_run
    assert options.skip_bids_validation


@pytest.mark.parametrize(
    ("draft", "own"),
    [
        ("--input-dataset a --output-location b --analysis-level subject", "a b participant"),
        ("--analysis_level dataset --input_dataset a --output_location b", "a b group"),
        ("a b --analysis-level group", "a b group"),
        (
            "--input-dataset a d c --output-location b --analysis-level dataset",
            "a b group --derivatives d c",
        ),
        ("a b group --subject-label 01 sub-02", "a b group --participant-label 01 sub-02"),
        ("a b group --subject-label ids.txt", "a b group --participant-label 01 sub-02"),
        ("a --verbose b group", "a b group --verbose"),
    ],
)
def test_the_drafts_flags_mean_the_same_as_ours(draft, own, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("ids.txt").write_bytes(b"\xef\xbb\xbf01\r\n\r\nsub-02\r\n")
    Path("01").write_text("a file that is named like a label")
    translated, expected = parse(draft.split()), build_parser().parse_args(own.split())
    for name in ("bids_dir", "output_dir", "level", "derivatives", "participant_label"):
        assert getattr(translated, name) == getattr(expected, name)
