"""How often null studies make a claim."""

from collections.abc import Iterable
from dataclasses import dataclass

from scipy import stats

from validation.claims import ALPHA, Claims


@dataclass(frozen=True)
class Rate:
    claims: int
    tests: int

    @property
    def interval(self) -> tuple[float, float]:
        """Clopper and Pearson's, at 95%."""
        low, high = stats.binomtest(self.claims, self.tests).proportion_ci()
        return low, high

    @property
    def p(self) -> float:
        """Of so many claims or more, at the nominal level."""
        return stats.binom.sf(self.claims - 1, self.tests, ALPHA)

    def __str__(self) -> str:
        if not self.tests:
            return "never tested"
        low, high = self.interval
        share = f"{100 * self.claims / self.tests:.1f}% ({100 * low:.1f}–{100 * high:.1f})"
        return f"{self.claims}/{self.tests}, " + (f"**{share}**" if low > ALPHA else share)


def rates_of(studies: Iterable[Claims]) -> dict[str, Rate]:
    verdicts: Claims = {}
    for claims in studies:
        for kind, claimed in claims.items():
            verdicts.setdefault(kind, []).extend(claimed)
    return {kind: Rate(sum(claimed), len(claimed)) for kind, claimed in verdicts.items()}
