"""A program written against the release's functions, flags and settings keeps working."""

import json

import numpy as np
import pytest

from bids_app.cli.main import main
from bids_app.cli.parser import parse
from bids_app.workflow.settings import Settings, resolve
from tests.release import program


@pytest.fixture(scope="module")
def released(witness):
    return witness("interface")[1]


def test_functions_and_classes_keep_their_parameters(released):
    today = program.signatures()
    for name, parameters in released["signatures"].items():
        in_order = [p for p in parameters if p[1] != "KEYWORD_ONLY"]
        assert today[name][: len(in_order)] == in_order, name
        assert {(p[0], p[2]) for p in parameters} <= {(p[0], p[2]) for p in today[name]}, name
        added = [p for p in today[name] if p[0] not in {old[0] for old in parameters}]
        assert all(default is not None for _, _, default in added), name


def test_the_program_passes_every_argument_of_every_function(released):
    parameters = {
        name: [p[0] for p in signature]
        for name, signature in released["signatures"].items()
        if name.islower() and name != "read_map"
    }
    passed = {
        name: {*parameters[name][: len(positional)], *keywords}
        for name, positional, keywords in program.calls()
    }
    assert passed == {name: set(names) for name, names in parameters.items()}


def test_functions_give_the_same_answers(released):
    today = program.answers()
    for path, expected in released["answers"].items():
        if expected is None or isinstance(expected, str):
            assert today[path] == expected, path
        else:
            np.testing.assert_allclose(today[path], expected, rtol=1e-6, atol=1e-9, err_msg=path)


def assert_holds(today, expected, key=""):
    """Tables may have gained keys."""
    if isinstance(expected, dict) and expected:
        for name, value in expected.items():
            assert_holds(today[name], value, f"{key}.{name}")
    elif isinstance(expected, list):
        for item, value in zip(today, expected, strict=True):
            assert_holds(item, value, key)
    else:
        assert today == expected, key


def test_settings_keep_their_defaults(released):
    assert_holds(Settings().model_dump(mode="json"), released["defaults"])


def test_settings_take_the_same_values_in_the_same_sense(released):
    for key, cases in released["settings"].items():
        for layer, expected in cases:
            today = resolve((key, layer)).model_dump(mode="json")
            for part in key.split("."):
                today = today[part]
            assert_holds(today, expected, key)


def test_every_spelling_of_every_flag_is_taken(released, dataset, tmp_path, out, capsys):
    data = dataset(participants=2, sessions=("a",))
    (tmp_path / "study.toml").write_text("random_seed = 1")
    (tmp_path / "filter.json").write_text(json.dumps({"suffix": "epo"}))
    values = {
        **{"participant_label": "02", "subject_label": "02", "session_label": "a"},
        **{"task": "touch", "analyses": "dipoles", "set": "epochs.reject=false"},
        **{"config": tmp_path / "study.toml", "bids_filter_file": tmp_path / "filter.json"},
        **{"derivatives": data, "fs_subjects_dir": tmp_path, "template": "fsaverage"},
        **{"nprocs": 1, "mem_gb": 8, "work_dir": tmp_path / "work", "random_seed": 1},
        **{"scheduler": tmp_path / "scheduler.json"},  # a dry run does not connect
    }
    positional = {"input_dataset": data, "output_location": out, "analysis_level": "participant"}
    spelled = {name: f"--{name.replace('_', '-')}" for name in positional}
    for flag, name in released["flags"].items():
        if name in ("help", "version"):
            with pytest.raises(SystemExit, match="0"):
                main([flag])
            assert "cortistat" in capsys.readouterr().out
            continue
        if name in positional:
            flags = spelled | {name: flag}
            words = [word for key, value in positional.items() for word in (flags[key], value)]
        else:
            words = [*positional.values(), flag, *([values[name]] if name in values else [])]
        words = [*map(str, words)]
        assert getattr(parse(words), name), flag
        assert main([*words, "--dry-run"]) == 0, flag
        shown = capsys.readouterr().out
        assert "sub-02" in shown, flag
        assert ("sub-01" in shown) != (name in ("participant_label", "subject_label")), flag
