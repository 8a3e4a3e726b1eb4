"""cortistat: MEG and EEG source statistics as a BIDS App.

The public interface is `read_map` and the names in `stats.__all__`. All else may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bids_app.version import __version__

if TYPE_CHECKING:
    from bids_app import stats
    from bids_app.derivatives.source_maps import read_map

__all__ = ["__version__", "read_map", "stats"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `cortistat --help` does not wait for MNE and numba.
    if name == "read_map":
        return import_module("bids_app.derivatives.source_maps").read_map
    if name == "stats":
        return import_module("bids_app.stats")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
