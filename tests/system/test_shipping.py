"""The Boutiques descriptor, the BIDS execution draft's flags, and the files that are shipped."""

import json
import os
import re
import shlex
import subprocess
import sys
import sysconfig
from pathlib import Path

import boutiques
import pytest

from bids_app import __version__
from bids_app.cli.boutiques import descriptor, descriptor_text
from bids_app.cli.main import main
from bids_app.cli.parser import build_parser, parse
from tests.support import CHECKOUT
from tests.support.command import Finished
from tests.support.studies import load, localisation_error

DESCRIPTOR = CHECKOUT / "boutiques.json"
SCRIPTS = Path(sysconfig.get_path("scripts"))


def run(*words, **how):
    done = subprocess.run(words, capture_output=True, text=True, **{"cwd": CHECKOUT, **how})
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def test_the_descriptor_has_not_drifted():
    assert DESCRIPTOR.read_text("utf-8") == descriptor_text(), "run `make docs`"


def test_the_descriptor_is_valid_and_has_every_flag_of_the_help():
    assert "doi" not in descriptor()  # with one, bosh goes online
    assert run(SCRIPTS / "bosh", "validate", DESCRIPTOR).stdout.strip() == "OK"
    listed = re.findall(r"^  (?:-h, )?(--[a-z-]+)", build_parser().format_help(), re.MULTILINE)
    assert {entry["command-line-flag"] for entry in descriptor()["inputs"]} == set(listed)


def test_the_parser_reads_what_boutiques_writes():
    samples = {"File": "/a folder/it's", "String": "x", "Number": 2, "Flag": True}
    invocation = {}
    for entry in descriptor()["inputs"]:
        value = entry.get("value-choices", [samples[entry["type"]]])[0]
        invocation[entry["id"]] = [value, value] if entry.get("list") else value
    invocation |= {"Help": False, "ToolVersion": False, "Set": ['epochs.conditions=["a b"]']}
    simulated = boutiques.execute("simulate", str(DESCRIPTOR), "-i", json.dumps(invocation))
    program, *words = shlex.split(simulated.shell_command)
    options = parse(words)
    assert (program, options.level, options.nprocs) == ("cortistat", "participant", 2)
    assert options.bids_dir == options.output_dir == Path(samples["File"])
    assert options.set == [{"epochs": {"conditions": ["a b"]}}]
    assert all(vars(options).values())


@pytest.mark.long
def test_boutiques_launches_both_levels(dataset, cache, tmp_path):
    data, out = dataset(participants=2, name="the study"), tmp_path / "the results"
    environment = os.environ | {
        "PATH": f"{SCRIPTS}{os.pathsep}{os.environ['PATH']}",
        "PYTHONPATH": str(CHECKOUT),
    }
    shared = {"InputDataset": [str(data)], "OutputLocation": str(out), "Nprocs": 1}
    for level, particulars in {
        "subject": {
            "SubjectLabel": ["02"],
            "Analyses": ["activation"],
            "Set": ["anatomy.sources=1284"],
            "WorkDir": str(cache.root),
        },
        "dataset": {"ExportFigures": True},
    }.items():
        invocation = tmp_path / f"{level}.json"
        invocation.write_text(json.dumps({**shared, "AnalysisLevel": level, **particulars}))
        launch = ["exec", "launch", "--no-container", "--skip-data-collection"]
        done = run(SCRIPTS / "bosh", *launch, DESCRIPTOR, invocation, cwd=tmp_path, env=environment)
    assert sorted(path.stem for path in out.glob("*.html")) == ["group", "sub-02"]
    assert localisation_error(load(out / "group", "amplitude")) < 25
    for output in descriptor()["output-files"]:
        assert f"({output['id']}, " in done.stdout  # bosh lists those that it finds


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


@pytest.mark.parametrize(
    ("words", "code", "phrase"),
    [
        ("", 64, "required: BIDS_DIR, OUTPUT_DIR, level"),
        ("--input-dataset a --analysis-level subject", 64, "required: OUTPUT_DIR."),
        ("a b group --output-location c", 64, "OUTPUT_DIR is given twice"),
        ("a b --analysis-level session", 17, "no level 'session'"),
        ("a b group --subject-label absent.txt", 66, "absent.txt"),
        ("a b group --subject-label empty.txt", 64, "lists no labels"),
        ("~no-such-user/a b group", 64, "leads nowhere"),
    ],
)
def test_slips_in_the_arguments(words, code, phrase, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("empty.txt").write_text("\n")
    Finished(main(words.split()), *capsys.readouterr()).fails(code, phrase)


@pytest.mark.parametrize(
    ("module", "flag", "answer"),
    [("main", "--version", f"cortistat {__version__}\n"), ("demo", "--help", "known answers")],
)
def test_answers_that_need_no_heavy_library(module, flag, answer):
    code = f"from bids_app.cli.{module} import main; main([{flag!r}])"
    done = run(sys.executable, "-X", "importtime", "-c", code)
    assert answer in done.stdout
    assert not re.search(r"\| +(mne|numpy|numba|matplotlib)$", done.stderr, re.MULTILINE)


def test_hadolint_finds_nothing():
    assert run(SCRIPTS / "hadolint", "--failure-threshold=style", "Dockerfile").stdout == ""


def test_the_image_and_the_citation_have_this_version():
    assert f'image.version="{__version__}"' in (CHECKOUT / "Dockerfile").read_text("utf-8")
    assert f"\nversion: {__version__}\n" in (CHECKOUT / "CITATION.cff").read_text("utf-8")
