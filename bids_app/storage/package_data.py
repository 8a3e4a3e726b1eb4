"""Data files that ship inside installed packages."""

from importlib.util import find_spec
from pathlib import Path

from bids_app.errors import MissingInputError


def wheel_file(package: str, relative: str) -> Path:
    """The path of a package's data file, found without importing the package."""
    spec = find_spec(package)
    if spec and spec.origin and (path := Path(spec.origin).parent / relative).is_file():
        return path
    raise MissingInputError(
        f"{package}/{relative}",
        f"The template needs this file of the '{package}' package.",
        "Reinstall cortistat with the versions in its lock file.",
    )
