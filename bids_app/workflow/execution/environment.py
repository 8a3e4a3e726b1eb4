"""What the libraries must be told before they load. Worker processes inherit it."""

import atexit
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from bids_app.errors import CannotWriteError
from bids_app.storage.atomic import writing
from bids_app.storage.prebuilt import CACHES, prebuilt

_THREADS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
)
# The x86-64-v3 level and those below it, as Linux names them.
_V3 = "cx16 lahf_lm popcnt pni sse4_1 sse4_2 ssse3 abm avx avx2 bmi1 bmi2 f16c fma movbe xsave"


def prepare_libraries(spare: Sequence[Path] = ()) -> None:
    """`spare` are folders for temporary files, should the system have none that can be written."""
    if "numba" in sys.modules:  # too late: the caller has set up this process
        return
    # Threads come from `map_blocks` alone. Each library would start one for each of the machine's
    # cores, and OpenMP would escape `threadpool_limits` whenever it is loaded later.
    os.environ.update(dict.fromkeys(_THREADS, "1"))
    if caches := prebuilt(CACHES):
        scratch = _scratch(spare)  # neither library reads a cache that it cannot write
        with writing(scratch):
            _copy(caches, scratch)
        keep_caches_in(scratch)
    elif "MPLCONFIGDIR" not in os.environ and not _has_writable_home():
        os.environ["MPLCONFIGDIR"] = str(_scratch(spare))


def keep_caches_in(folder: Path) -> None:
    """With loops compiled for a whole family of CPUs, since numba files them under their CPU."""
    os.environ.update(
        MPLCONFIGDIR=str(folder / "matplotlib"),
        NUMBA_CACHE_DIR=str(folder / "numba"),
        NUMBA_CPU_NAME=cpu_family(),
        NUMBA_CPU_FEATURES="",
    )


def cpu_family(cpuinfo: Path = Path("/proc/cpuinfo")) -> str:
    """In LLVM's words."""
    with suppress(OSError), cpuinfo.open(encoding="ascii", errors="replace") as lines:
        flags = next((line for line in lines if line.startswith("flags")), "")
        if set(_V3.split()) <= set(flags.split()):
            return "x86-64-v3"
    return "generic"


def _has_writable_home() -> bool:
    try:
        return os.access(Path.home(), os.W_OK)
    except RuntimeError:  # a user id without a name has no home
        return False


def _scratch(spare: Sequence[Path]) -> Path:
    """A private folder, which lasts as long as this process."""
    for parent in (*_temporary_folders(), *spare):
        with suppress(OSError):
            folder = tempfile.mkdtemp(prefix=".cortistat-", dir=parent)
            atexit.register(shutil.rmtree, folder, ignore_errors=True)
            # Otherwise Python would turn to the current folder, which may be the input.
            tempfile.tempdir = os.environ["TMPDIR"] = folder
            return Path(folder)
    raise CannotWriteError(
        "TMPDIR", "No folder for temporary files can be written.", "Set TMPDIR to one that can."
    )


def _temporary_folders() -> Iterator[Path]:
    for name in ("TMPDIR", "TEMP", "TMP"):
        if os.environ.get(name):
            yield Path(os.environ[name]).absolute()
    yield from map(Path, ("/tmp", "/var/tmp", "/dev/shm"))  # Docker's --read-only spares the last


def _copy(source: Path, target: Path) -> None:
    """Without the permissions, which `copytree` would keep."""
    for path in sorted(source.rglob("*")):
        copy = target / path.relative_to(source)
        if path.is_dir():
            copy.mkdir()
        else:
            shutil.copyfile(path, copy)
