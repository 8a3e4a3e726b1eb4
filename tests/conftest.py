import os
import shutil
from dataclasses import dataclass, field, replace
from pathlib import Path

import hypothesis
import mne
import pytest
from threadpoolctl import threadpool_limits

from bids_app.cli import terminal
from bids_app.cli.main import main
from bids_app.simulation.writing import write_study
from bids_app.storage.atomic import exclusively
from bids_app.storage.cache import WorkFolder
from bids_app.workflow.reports.participant import write_participant_report
from tests.support.notes import texts_of
from tests.support.studies import SMALL

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None
)
hypothesis.settings.load_profile("seeded")
mne.set_log_level("error")
threadpool_limits(1)  # the cores are already shared among the test processes


@pytest.fixture(scope="session")
def common(tmp_path_factory, worker_id):
    """The temporary folder of all test processes."""
    base = tmp_path_factory.getbasetemp()
    return base if worker_id == "master" else base.parent


@pytest.fixture(scope="session")
def lasting(common):
    """For what cannot go stale; CORTISTAT_TEST_CACHE keeps it from run to run."""
    return Path(os.environ.get("CORTISTAT_TEST_CACHE") or common).resolve()


@pytest.fixture(scope="session")
def cache(lasting):
    """One work folder for all test processes, so that the head model is solved once."""
    return WorkFolder(lasting / "work")


@pytest.fixture(scope="session")
def shared_folder(common):
    """`shared_folder(name, fill)` is filled once for all test processes. Copy it to change it."""

    def get(name, fill, parent=common):
        folder = parent / "shared" / name
        with exclusively(folder.parent, name):
            if not (done := folder.with_name(f"{name}.done")).exists():
                shutil.rmtree(folder, ignore_errors=True)
                folder.mkdir()
                fill(folder)
                done.touch()
        return folder

    return get


@pytest.fixture(scope="session")
def real_data():
    if not (folder := os.environ.get("CORTISTAT_TEST_DATA")):
        pytest.skip("CORTISTAT_TEST_DATA is not set")
    return Path(folder).resolve()


@pytest.fixture
def dataset(tmp_path, cache):
    """Write the small study, with any changes to it."""

    def write(form="epochs", name="data", **changes):
        return write_study(replace(SMALL, **changes), tmp_path / name, cache, form)

    return write


@dataclass
class Finished:
    code: int
    out: str
    err: str
    warnings: list = field(default_factory=list)  # the notes that it printed

    def warned(self, code):
        """The texts of the warnings with this code, joined; empty if there is none."""
        return texts_of(self.warnings, code)

    def fails(self, code, *phrases):
        """With one message that holds all the phrases, and no traceback."""
        assert self.code == code, self.err
        assert self.err.count("Error in") == 1, self.err
        assert "Traceback" not in self.err
        for phrase in phrases:
            assert phrase in self.err

    def succeeds(self):
        assert self.code == 0, self.err
        assert "could not be drawn" not in self.err
        return self


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def few_figures(monkeypatch, request):
    """Drawing would be a third of the tests' time.

    So reports have sections only in tests marked `drawn`, and of the participants only the first
    gets a report.
    """

    def first_report(output, subject, export):
        is_first = subject.lstrip("0") == "1"
        return write_participant_report(output, subject, export) if is_first else []

    monkeypatch.setattr("bids_app.workflow.participant.write_participant_report", first_report)
    if not request.node.get_closest_marker("drawn"):
        monkeypatch.setattr("bids_app.workflow.reports.signals.add_sections", lambda *_: None)


@pytest.fixture
def shown_warnings(monkeypatch):
    notes, line = [], terminal.warning_line

    def noting(note, *others):
        notes.append(note)
        return line(note, *others)

    monkeypatch.setattr(terminal, "warning_line", noting)
    return notes


@pytest.fixture
def cortistat(tmp_path, cache, capsys, out, few_figures, shown_warnings):
    """Run the command in this process; `settings` are further `--set` values.

    Only `activation` runs, unless `analyses` or a flag says otherwise; () leaves it open.
    """
    work = tmp_path / "work"
    work.mkdir()
    # Only the models are shared: a run deletes trials that it has superseded.
    for name in ("bem-one-layer", "bem-three-layers", "forward-eeg", "forward-meg"):
        (cache.root / name).mkdir(parents=True, exist_ok=True)
        (work / name).symlink_to(cache.root / name)

    def run(data, level, *flags, settings=(), output=out, coarse=True, analyses=None):
        settings = [*["anatomy.sources=1284"] * (coarse and level == "participant"), *settings]
        if analyses is None and level == "participant" and "--config" not in flags:
            analyses = ["activation"]
        settings = [f"analyses={list(analyses)}", *settings] if analyses else settings
        words = [data, output, level, "--nprocs", 1, "--work-dir", work, *flags]
        capsys.readouterr()
        shown_warnings.clear()
        code = main([*map(str, words), *(f"--set={setting}" for setting in settings)])
        return Finished(code, *capsys.readouterr(), [*shown_warnings])

    yield run
    shutil.rmtree(work)
