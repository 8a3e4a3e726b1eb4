"""Statistical maps of the currents' moduli."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from bids_app.analyses.tomography.participant.currents import ConditionCurrents
from bids_app.analyses.tomography.windows import IntegrationWindows

ABOUT = {
    "amplitude": {"Description": "Mean modulus of the integrated MFT current", "Units": "nA·m"},
    "effect": {
        "Description": "Mean modulus less the baseline's, or less the second condition's",
        "Units": "nA·m",
    },
    "t": {"Description": "Student's t of that difference, over windows and averages", "Units": "1"},
    "logp": {
        "Description": "−log10 of its two-sided p. Descriptive: it is not corrected, and the "
        "windows are not independent",
        "Units": "−log10 p",
    },
}


@dataclass(frozen=True)
class _Samples:
    mean: np.ndarray  # (spans, sources)
    deviation: np.ndarray
    size: int

    @classmethod
    def of(cls, moduli: np.ndarray, spans: np.ndarray) -> "_Samples":
        pooled = (moduli[:, span].reshape(-1, moduli.shape[2]).astype(float) for span in spans)
        mean, deviation = np.swapaxes(
            [(x.mean(axis=0), x.std(axis=0, ddof=1)) for x in pooled], 0, 1
        )
        return cls(mean, deviation, len(moduli) * spans.shape[1])


def statistical_maps(
    sides: Sequence[ConditionCurrents], windows: IntegrationWindows
) -> dict[str, np.ndarray]:
    """Each (spans, sources): of one condition against its baseline, or of two."""
    moduli = sides[0].moduli()
    first = _Samples.of(moduli, windows.spans)
    if len(sides) == 1:
        second = _Samples.of(moduli, windows.baseline[None])
    else:
        second = _Samples.of(sides[1].moduli(), windows.spans)
    with np.errstate(divide="ignore", invalid="ignore"):
        t, p = stats.ttest_ind_from_stats(*vars(first).values(), *vars(second).values())
    maps = {"amplitude": first.mean} if len(sides) == 1 else {}
    log_p = np.abs(np.log10(np.maximum(np.nan_to_num(p, nan=1.0), np.finfo(float).tiny)))
    return maps | {"effect": first.mean - second.mean, "t": np.nan_to_num(t), "logp": log_p}
