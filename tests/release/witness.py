"""Runs under b218ba0, and writes down what that release did: `witness.py interface|study DIR`.

The private names below are those of that commit, and must not follow today's renames.
"""

import pickle
import sys
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from unittest.mock import patch

import numpy as np
import program

# Tried on every setting, beside the words that its type lists.
_VALUES = (
    *(True, False, 0, 1, 2, 6, 40, 100, 1284, -1, 0.001, 0.01, 0.05, 0.5, 2.5, 150e-6, 4e-12),
    *("auto", "a", "biosemi64", "a + previous(a)", [], ["a", "b"], [["a", "b"]], ["activation"]),
    *([0.1, 0.3], [-0.2, 0], [8, 13], [0.3, 0.006, 0.3], [0, 0, 0.04], ["left insula"], {}),
    *({"a": [8, 13]}, {"a": [0.1, 0.2]}, {"a": ["b", "c"]}, {"a": {"at": [-40, -25, 55]}}),
    {"a": {"localiser": "b", "window": [0.1, 0.2], "side": "left"}},
    {"a": {"window": [0.1, 0.2], "fit_on": ["b"], "dipoles": [{"name": "c", "near": [40, 0, 9]}]}},
)
_SMALL = (
    *("cleaning.ica_components=5", "ersp.permutations=8", "ersp.time_step=0.1"),
    *("regression.cluster_p=0.2", "regression.time_step=0.1", "regression.frequency_step=5"),
    *("regression.permutations=8", "components.dimensions=8", "components.keep=6"),
    *("components.starts=1", "components.permutations=100", "networks.permutations=8"),
    *("networks.bands={theta=[4,8]}", 'regression.terms=["previous(hand)"]'),
    *("activation.window=[0,0.3]", "tomography.window=[-0.1,0.3]"),
)
_GROUP = """
[group]
by = "group"
covariates = ["age"]
"""


def released(module):
    return import_module(f"bids_app.{module}")


def accepted_settings():
    """For each key, (given, resolved) for each of the tried values that it takes."""
    settings, refusal = released("workflow.settings"), released("errors").SettingsError
    accepted = {}
    for key, field in settings.described_fields().items():
        words = str(field.annotation).split("'")[1::2]
        for value in (*words, *_VALUES):
            layer = value
            for part in reversed(key.split(".")):
                layer = {part: layer}
            try:
                resolved = settings.resolve(("", layer)).model_dump(mode="json")
            except refusal:
                continue
            for part in key.split("."):
                resolved = resolved[part]
            accepted.setdefault(key, []).append((layer, resolved))
        assert key in accepted, f"no value suits {key}"
    return accepted


def interface(folder):
    parser = released("cli.parser").build_parser()
    return {
        "signatures": program.signatures(),
        "answers": program.answers(),
        "flags": {flag: a.dest for a in parser.arguments for flag in a.option_strings},
        "defaults": released("workflow.settings").Settings().model_dump(mode="json"),
        "settings": accepted_settings(),
    }


def borrow_head_models(folder):
    """Solving the BEM would take a third of the time. One for another head is not taken."""
    work_folder, digest = released("dataset.work").WorkFolder, released("dataset.digests").digest
    array = work_folder.array

    def borrowed(work, name, depends_on, compute):
        path = next(
            folder.glob(f"{name}/*-{digest(depends_on[:1])}-{digest(depends_on[1:])}.npy"), None
        )
        return np.load(path) if path else array(work, name, depends_on, compute)

    work_folder.array = borrowed


def study(folder):
    """Raw EEG of two groups, with blinks to clean, through all seven analyses at both levels."""
    demo, artefacts = released("simulation.demo"), released("simulation.artefacts")
    data, output = folder / "bids", folder / "results"
    work = released("dataset.work").WorkFolder(folder / "work")
    borrow_head_models(folder / "borrowed")
    small = {"array": "eeg19", "participants": 4, "rate": 100.0}
    released("simulation.coupling").write_states(replace(demo.SLEEP, **small), data, work)
    artefacts.write_recorded_study(
        replace(demo.STUDY, trials={"hand": 24, "foot": 24}, **small),
        data,
        work,
        replace(artefacts.NONE, blinks=1, flat_channels=("O2",)),
    )
    (data / "participants.tsv").write_text(
        "participant_id\tgroup\tage\nsub-01\ta\t20\nsub-02\ta\t34\nsub-03\tb\t27\nsub-04\tb\t41\n"
    )
    settings = folder / "study.toml"
    settings.write_text(demo.SETTINGS + released("simulation.miniature")._COARSE + _GROUP)
    shared = ["--config", settings, "--nprocs", 1, "--work-dir", work.root]
    shared += ["--set", *_SMALL]
    with (  # today's code is to draw them
        patch("bids_app.workflow.participant.write_participant_report", return_value=[]),
        patch("bids_app.workflow.group.write_group_report", return_value=[]),
    ):
        for level in ("participant", "group"):
            assert released("cli.main").main([*map(str, [data, output, level, *shared])]) == 0
    return program.maps_in(output)


if __name__ == "__main__":
    what, folder = sys.argv[1], Path(sys.argv[2])
    assert released("version").__version__ == "0.1.0"
    (folder / "witnessed.pickle").write_bytes(pickle.dumps(globals()[what](folder)))
