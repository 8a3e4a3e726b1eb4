"""How reports and methods speak of the permutation tests that were run."""

from collections.abc import Mapping, Sequence
from typing import Any

from bids_app.wording import listing, span

Entry = Mapping[str, Any]  # a test's `GroupTest.facts` and `permutation_facts`


def format_p(p: float) -> str:
    return f"p = {p:.2g}" if p >= 1e-4 else "p < 0.0001"


def effect_name(entry: Entry, *, paired: bool) -> str:
    if entry["kind"] == "covariate":
        return f"Slope per {entry['test']}"
    return "Difference" if entry["kind"] == "groups" or paired else "Mean"


def direction(entry: Entry, what: str, *, paired: bool, positive: bool) -> str:
    """'power rises', or 'the difference in power is lower in the first group'."""
    changes, compares = ("rises", "higher") if positive else ("falls", "lower")
    if entry["kind"] == "mean":
        return f"{what} is {compares} in the first condition" if paired else f"{what} {changes}"
    what = f"the {'difference' if paired else 'change'} in {what}"
    if entry["kind"] == "groups":
        return f"{what} is {compares} in the first group"
    return f"{what} {changes} with {entry['test']}"


def describe_tests(entries: Sequence[Entry]) -> str:
    """'against zero (24 participants) and between groups (a vs b)'."""
    sizes = [len(entry["participants"]) for entry in entries if entry["kind"] == "mean"]
    parts = [f"against zero ({span(sizes)} participants)"] if sizes else []
    for kind, words in (("groups", "between groups"), ("covariate", "for an effect of covariates")):
        if names := dict.fromkeys(entry["test"] for entry in entries if entry["kind"] == kind):
            parts.append(f"{words} ({listing(names)})")
    return " and ".join(parts)


def describe_permutations(entries: Sequence[Entry], settings: Mapping[str, Any]) -> str:
    """Methods text for the tests that were run."""
    kinds = {entry["kind"] for entry in entries}
    counts = sorted({(e["exhaustive"], e["permutations"]) for e in entries})
    used = " or ".join(f"all {n:,}" if whole else f"{n:,} random" for whole, n in counts)
    ways = ["sign flips for means"] * ("mean" in kinds)
    ways += ["shuffles of the participants for groups and covariates"] * bool(kinds - {"mean"})
    text = f"The null distribution came from {used} rearrangements ({'; '.join(ways)})."
    if not all(whole for whole, _ in counts):
        text += " For a random draw, p was (1 + exceedances) / (1 + rearrangements)."
    if nuisance := settings["group.nuisance"]:
        text += (
            f" All tests were adjusted for {listing(nuisance)} by rearranging the residuals "
            "[@freedman1983]."
        )
    if len(entries) > 1:
        text += f" No correction was made for running {len(entries)} such tests."
    return text


# TRANSITION: the whole file
