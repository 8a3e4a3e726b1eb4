"""How reports and methods speak of the permutation tests that were run."""

from collections.abc import Sequence

from bids_app.second_level.design import GroupTestSummary
from bids_app.settings.shared import GroupSettings
from bids_app.wording import listing, span


def format_p(p: float) -> str:
    return f"p = {p:.2g}" if p >= 1e-4 else "p < 0.0001"


def effect_name(test: GroupTestSummary, *, paired: bool) -> str:
    if test.kind == "covariate":
        return f"Slope per {test.name}"
    return "Difference" if test.kind == "groups" or paired else "Mean"


def direction(test: GroupTestSummary, what: str, *, paired: bool, positive: bool) -> str:
    """'power rises', or 'the difference in power is lower in the first group'."""
    changes, compares = ("rises", "higher") if positive else ("falls", "lower")
    if test.kind == "mean":
        return f"{what} is {compares} in the first condition" if paired else f"{what} {changes}"
    what = f"the {'difference' if paired else 'change'} in {what}"
    if test.kind == "groups":
        return f"{what} is {compares} in the first group"
    return f"{what} {changes} with {test.name}"


def describe_tests(tests: Sequence[GroupTestSummary]) -> str:
    """'against zero (24 participants) and between groups (a vs b)'."""
    sizes = [len(test.participants) for test in tests if test.kind == "mean"]
    parts = [f"against zero ({span(sizes)} participants)"] if sizes else []
    for kind, words in (("groups", "between groups"), ("covariate", "for an effect of covariates")):
        if names := dict.fromkeys(test.name for test in tests if test.kind == kind):
            parts.append(f"{words} ({listing(names)})")
    return " and ".join(parts)


def describe_permutations(tests: Sequence[GroupTestSummary], design: GroupSettings) -> str:
    """Methods text for the tests that were run."""
    kinds = {test.kind for test in tests}
    counts = sorted({(test.exhaustive, test.permutations) for test in tests})
    used = " or ".join(f"all {n:,}" if whole else f"{n:,} random" for whole, n in counts)
    ways = ["sign flips for means"] if "mean" in kinds else []
    if kinds - {"mean"}:
        ways.append("shuffles of the participants for groups and covariates")
    text = f"The null distribution came from {used} rearrangements ({'; '.join(ways)})."
    if not all(whole for whole, _ in counts):
        text += " For a random draw, p was (1 + exceedances) / (1 + rearrangements)."
    if nuisance := design.nuisance:
        text += (
            f" All tests were adjusted for {listing(nuisance)} by rearranging the residuals "
            "[@freedman1983]."
        )
    if len(tests) > 1:
        text += f" No correction was made for running {len(tests)} such tests."
    return text
