"""A step depends on its own code and numerical libraries, and on nothing else."""

import os
import shutil

import grimp
import pytest

from bids_app.analyses import ANALYSES, load_analysis
from bids_app.storage import code, hashing
from bids_app.storage.hashing import Fingerprint
from tests.support import CHECKOUT

STEPS = {
    "epochs": "bids_app.workflow.steps._04_epochs",
    "bem": "bids_app.anatomy.forward.conductor",
    **{name: load_analysis(name).participant_step.__module__ for name in ANALYSES},
    **{f"group {name}": load_analysis(name).group_step.__module__ for name in ANALYSES},
}


def digests():
    for function in vars(code).values():
        getattr(function, "cache_clear", lambda: None)()
    return {name: code.code_digest(module) for name, module in STEPS.items()} | {
        "reports": code.package_digest()
    }


@pytest.fixture
def changed_by(tmp_path):
    """Which digests an edit changes, in a copy of the package."""
    unused = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(CHECKOUT / "bids_app", tmp_path / "bids_app", ignore=unused)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(code, "_PACKAGE", package)

        def edit(change):
            before = digests()
            change(package, patch)
            return {name for name, value in digests().items() if value != before[name]}

        yield edit
    digests()


def appending(relative):
    def append(package, _):
        (package / relative).write_text((package / relative).read_text("utf-8") + "\n", "utf-8")

    return append


def test_an_edit_redoes_only_the_steps_that_use_the_file(changed_by):
    for file in ("report/templates/page.css", "report/page.py", "cli/parser.py", "version.py"):
        assert changed_by(appending(file)) == {"reports"}
    assert changed_by(appending("analyses/activation/report.py")) == {"reports"}
    assert changed_by(appending("analyses/activation/estimate.py")) == {"activation", "reports"}
    tfce = changed_by(appending("stats/permutation/tfce_basins.py"))
    assert tfce == {"group ersp", "group dipoles", "reports"}
    cutting = changed_by(appending("preprocessing/cutting.py"))
    assert "epochs" in cutting and "bem" not in cutting


def test_a_new_library_redoes_the_steps_that_import_it(changed_by):
    def upgrading(library):
        installed = code._version
        return lambda _, patch: patch.setattr(
            code, "_version", lambda name: "99" if name == library else installed(name)
        )

    assert changed_by(upgrading("numpy")) == {*STEPS, "reports"}
    formulas = changed_by(upgrading("formulaic"))
    assert "regression" in formulas and not formulas & {"epochs", "activation", "group ersp"}


def test_the_imports_found_are_those_that_grimp_finds():
    graph = grimp.build_graph("bids_app", cache_dir=None)
    for module in graph.modules:
        ours = {name for name in code._imports_of(module) if name in graph.modules}
        assert ours >= graph.find_modules_directly_imported_by(module), module


def test_no_step_depends_on_the_drawing_of_reports():
    steps = [*STEPS.values(), "bids_app.workflow.steps._07_analyses"]
    assert [name for name in code.imported_by(*steps) if ".report" in name] == []


@pytest.mark.parametrize("size", [100, 2**20 + 1, 2**21 + 1])
def test_a_fingerprint_fits_a_copy_but_not_an_edit(tmp_path, monkeypatch, size):
    monkeypatch.setattr(hashing, "_LARGEST_HASHED", 2**21)
    (path := tmp_path / "signal").write_bytes(bytes(size))
    fingerprint = Fingerprint.of(path)
    os.utime(path, (0, 0))
    assert fingerprint.fits(path)
    path.write_bytes(bytes(size - 1) + b"1")
    assert not fingerprint.fits(path)
