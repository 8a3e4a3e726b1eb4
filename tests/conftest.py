import gc
import os
import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

import hypothesis
import mne
import pytest
from threadpoolctl import threadpool_limits

from bids_app.anatomy import transforms
from bids_app.simulation.writing import write_study
from bids_app.storage.atomic import exclusively
from bids_app.storage.cache import WorkFolder
from bids_app.storage.hashing import digest
from tests.support.command import limit_reports, new_work_folder, run_command
from tests.support.miniature import run_miniature
from tests.support.studies import SMALL

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None
)
hypothesis.settings.load_profile("seeded")
mne.set_log_level("error")
threadpool_limits(1)  # the cores are already shared among the test processes
os.fsync = lambda descriptor: None  # no test outlasts a power cut


def _remembering(fit):
    """Most simulated participants wear one cap, whose fit would be a quarter of a small run."""
    fits = {}

    def fitted(head, fiducials, points, *, scales):
        key = digest([head.scalp.points, head.fiducials, fiducials, points, scales])
        if key not in fits:
            fits[key] = fit(head, fiducials, points, scales=scales)
        return fits[key].copy()

    return fitted


transforms._fitted = _remembering(transforms._fitted)

# Each file runs in one process. Slow ones go first, so that none is left running alone. The second
# needs no head model, and so does not wait while the first solves it.
_ORDER = (
    "tests/integration/test_miniature.py",
    "tests/release/test_interface.py",
    "tests/system/test_real_data.py",
    "tests/system/test_examples.py",
    "tests/integration/cli/test_demo.py",
    "tests/release/",
    "tests/system/",
    "tests/integration/analyses/",
    "tests/integration/",
    "",
)


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: [*map(item.nodeid.startswith, _ORDER)].index(True))


def pytest_collection_finish():
    """Spare the garbage collector the libraries' objects, and most of its rounds."""
    gc.freeze()
    gc.set_threshold(20_000)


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


@pytest.fixture(scope="session")
def shared_study(shared_folder, cache):
    """`shared_study(form, **changes)` is the small study, simulated once. Never change it."""

    def get(form="epochs", **changes):
        study = replace(SMALL, **changes)
        name = f"study-{digest([repr(study), form])}"
        return shared_folder(name, lambda folder: write_study(study, folder, cache, form))

    return get


@pytest.fixture
def dataset(tmp_path, cache, shared_study):
    """The test's own copy of `shared_study`. A second one of the same name adds to the first."""

    def write(form="epochs", name="data", **changes):
        if (root := tmp_path / name).exists():
            return write_study(replace(SMALL, **changes), root, cache, form)
        return shutil.copytree(shared_study(form, **changes), root, copy_function=shutil.copyfile)

    return write


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def few_figures(monkeypatch, request):
    """Reports have their notes, tables of participants and methods, but sections only on request.

    `@pytest.mark.drawn` asks for all, at 10 s or more. `drawn("ersp", "head")` asks for those of
    some steps, and `drawn(..., pixels=False)` leaves their figures blank.
    """
    if mark := request.node.get_closest_marker("drawn"):
        limit_reports(monkeypatch, mark.args or True, **mark.kwargs)
    else:
        limit_reports(monkeypatch)


@pytest.fixture
def cortistat(tmp_path, cache, out, few_figures):
    """`cortistat(data, level, *flags, ...)` is `run_command`, by default into `out`."""
    work = new_work_folder(tmp_path / "work", cache)
    yield partial(run_command, output=out, work=work)
    shutil.rmtree(work)


@pytest.fixture(scope="session")
def shared_cortistat(tmp_path_factory, cache):
    """`cortistat` for fixtures of any scope, so that tests can share a finished run.

    It needs `output=`, and takes the marker's place with `drawn=True` or `drawn=["ersp"]`, and
    `pixels=False`. To go on from such a run, a test copies it: `shutil.copytree(finished, out)`.
    """

    def run(data, level, *flags, output, drawn=False, pixels=True, **options):
        work = new_work_folder(tmp_path_factory.mktemp("run") / "work", cache)
        with pytest.MonkeyPatch.context() as patch:
            limit_reports(patch, drawn, pixels)
            finished = run_command(data, level, *flags, output=output, work=work, **options)
        shutil.rmtree(work)
        return finished

    return run


@pytest.fixture(scope="session")
def miniature(shared_folder, shared_cortistat, cache):
    """The output of all seven analyses at both levels, with reports. Never change it."""
    return shared_folder("miniature", partial(run_miniature, shared_cortistat, cache)) / "results"
