"""How well a head of some age conducts."""

import re

import numpy as np

ADULT = 18.0
_SOFT_TISSUE = 0.3
# Years, and the skull's S/m. Children's are hardly measured: these fall evenly, on a logarithmic
# scale, from ten times MNE's adult value.
_SKULL = {0.0: 0.06, 1.0: 0.03, 3.0: 0.02, 10.0: 0.01, ADULT: 0.006}
_AGE_IN_NAME = re.compile(r"(\d+)-(\d)(Week|Month|Year)s")
_PER_YEAR = {"Week": 52, "Month": 12, "Year": 1}


def age_of_template(name: str) -> float | None:
    """In years, from names such as ANTS4-5Months3T."""
    match = _AGE_IN_NAME.search(name)
    return float(f"{match[1]}.{match[2]}") / _PER_YEAR[match[3]] if match else None


def conductivity_at(age: float) -> tuple[float, float, float]:
    """Of brain, skull and scalp, in S/m."""
    skull = np.exp(np.interp(age, [*_SKULL], np.log([*_SKULL.values()])))
    return _SOFT_TISSUE, float(f"{skull:.2g}"), _SOFT_TISSUE
