"""Digests of the code, since an install from git changes without a new version number."""

import re
from collections.abc import Iterator
from functools import cache
from importlib.metadata import version
from pathlib import Path

from bids_app.storage.hashing import checksum, digest

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^ *(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", re.MULTILINE)
_NUMERICAL = {  # by module, the name of its distribution
    "sklearn": "scikit-learn",
    "mne_bids": "mne-bids",
    **{name: name for name in ("formulaic", "mne", "nibabel", "numba", "numpy", "pandas", "scipy")},
}
# These hand a step its inputs and settings, whose values are in its key, and lead to all the rest.
_HANDING_OVER = {
    "bids_app.analyses",
    "bids_app.analyses.base",
    "bids_app.version",
    "bids_app.workflow.job",
    "bids_app.workflow.runner",
    "bids_app.workflow.settings",
}


@cache
def code_digest(*modules: str) -> str:
    """Of these modules, of ours that they import at any depth, and of their numerical libraries."""
    files = filter(None, map(_file_of, sorted(imported_by(*modules))))
    return digest([libraries_of(*modules), *map(_checksum, files)])


@cache
def package_digest() -> str:
    """Of everything, down to the reports' style sheets."""
    endings = (".py", ".html", ".css", ".js")
    files = sorted(path for path in _PACKAGE.rglob("*") if path.suffix in endings)
    return digest([*map(_version, _NUMERICAL.values()), *map(_checksum, files)])


def libraries_of(*modules: str) -> dict[str, str]:
    """The versions of the numerical libraries that they use."""
    used = {name.partition(".")[0] for name in imported_by(*modules)} & _NUMERICAL.keys()
    return {_NUMERICAL[name]: _version(_NUMERICAL[name]) for name in sorted(used)}


@cache
def imported_by(*modules: str) -> frozenset[str]:
    """Read from the source, since what is loaded depends on what else the process has run."""
    reached, waiting = set(modules), list(modules)
    while waiting:
        new = _imports_of(waiting.pop()) - reached - _HANDING_OVER
        reached |= new
        waiting += new
    return frozenset(reached)


@cache
def _imports_of(module: str) -> frozenset[str]:
    file = _file_of(module)
    return frozenset(_imports_in(file.read_text("utf-8")) if file else ())


def _imports_in(source: str) -> Iterator[str]:
    for package, names, plain in _IMPORT.findall(source):
        yield package or plain
        yield from filter(_file_of, (f"{package}.{name}" for name in re.findall(r"\w+", names)))


@cache
def _file_of(module: str) -> Path | None:
    """None for what is not a module of ours."""
    top, *parts = module.split(".")
    path = _PACKAGE.joinpath(*parts)
    if top != _PACKAGE.name or not all(part.islower() for part in parts):
        return None
    return next((f for f in (path / "__init__.py", path.with_suffix(".py")) if f.is_file()), None)


_checksum, _version = cache(checksum), cache(version)
