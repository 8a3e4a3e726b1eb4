"""The Boutiques descriptor and the Dockerfile, in the programs that read them."""

import json
import os
import re
import shlex
import subprocess
import sysconfig
from pathlib import Path

import boutiques

from bids_app.cli.boutiques import descriptor
from bids_app.cli.parser import build_parser, parse
from tests.support import CHECKOUT
from tests.support.studies import load, localisation_error

DESCRIPTOR = CHECKOUT / "boutiques.json"
SCRIPTS = Path(sysconfig.get_path("scripts"))


def run(*words, **how):
    done = subprocess.run(words, capture_output=True, text=True, **{"cwd": CHECKOUT, **how})
    assert done.returncode == 0, done.stdout + done.stderr
    return done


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
            "Set": [
                "anatomy.sources=1284",
                "epochs.conditions=touch/hand",
                "activation.window=[0.08,0.12]",
            ],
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


def test_hadolint_finds_nothing():
    assert run(SCRIPTS / "hadolint", "--failure-threshold=style", "Dockerfile").stdout == ""
