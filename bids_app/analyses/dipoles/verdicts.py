"""Whether a fit counts as a result."""

import numpy as np

from bids_app.inverse.dipoles.search import FROM_SKULL

ACCEPTED = "accepted"
POOR = "below the goodness limit"
AT_SKULL = "at the skull"
INSEPARABLE = "dipoles not separable"
NO_REGION = "region not found"
NO_TRIALS = "no trials"

MOST_OVERLAP = 0.98  # there, the noise of a waveform is five times that of the dipole alone
_TOUCHING = 1e-4


def verdict(
    goodness: float,
    limit: float,
    depths: np.ndarray,
    overlap: float = 0.0,
    is_free: np.ndarray | bool = True,
) -> str:
    """A free dipole that ends at the limit was only stopped there; a fixed one may lie on it."""
    faults = {
        POOR: goodness < limit or goodness == 0,
        AT_SKULL: (depths < FROM_SKULL + np.where(is_free, _TOUCHING, -_TOUCHING)).any(),
        INSEPARABLE: overlap > MOST_OVERLAP,
    }
    return ", ".join(fault for fault, applies in faults.items() if applies) or ACCEPTED


def percent(goodness: float) -> str:
    """Rounded down, so that a rejected fit never seems to reach the limit."""
    return f"{np.floor(1000 * goodness + 1e-9) / 10:.1f}%"
