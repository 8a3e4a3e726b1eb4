"""Methods text, with the values used and each departure from the paper."""

from collections.abc import Sequence
from pathlib import PurePath

from bids_app.analyses.networks.participant.estimate import WAXING, WAXING_BELOW
from bids_app.analyses.networks.settings import ATLAS, NetworksSettings
from bids_app.analyses.networks.summary import NetworksGroupSummary, NetworksSummary
from bids_app.derivatives.reader import Result
from bids_app.settings.shared import GroupSettings
from bids_app.signal.connectivity import ORDER
from bids_app.wording import listing, span


def participant_methods(results: Sequence[Result[NetworksSummary]]) -> str:
    settings, first = results[0].settings(NetworksSettings), results[0].summary
    plan, count = settings.simulation, first.parcels
    parcels = f"the {count} parcels of {PurePath(str(settings.parcels)).name}"
    if settings.parcels == ATLAS:
        parcels = f"{count} anatomical regions [@desikan2006]"
    elif not settings.annotation:
        parcels = f"{count} mirror-symmetric parcels (k-means of the inflated template)"
    used = {entry.band for result in results for entry in result.summary.entries}
    bands = ", ".join(f"{low:g}–{high:g}" for n, (low, high) in settings.bands.items() if n in used)
    seconds = span((e.seconds for result in results for e in result.summary.entries), ".5g")
    is_equalised = settings.equalise and len(settings.states) > 1
    equal = ", as many for all states of a participant in a band" if is_equalised else ""
    text = [
        "Connectivity followed an earlier study [@tokariev2018].",
        f"dSPM estimates [@dale2000] (depth {settings.depth:g}, λ² = {1 / settings.snr:.3g}) were "
        f"collapsed to {parcels}.",
        f"Each source was weighted by its median correlation with its parcel's signal over "
        f"{plan.collapse} simulations of {plan.duration:g} s, in which every parcel had its own "
        f"white noise through a {plan.frequency:g} Hz Morlet wavelet of {plan.cycles:g} cycles "
        f"(seed {results[0].seed}).",
        f"Parcel signals were filtered to {bands} Hz (Butterworth of order {ORDER}, forwards and "
        "backwards), and the filter's margins were discarded.",
        f"The first {seconds} s of each state were used{equal}.",
        "Phase-phase coupling (PPC) was the absolute debiased weighted phase lag index "
        "[@vinck2011] over the frequency bins of those signals.",
        f"For amplitude-amplitude coupling (AAC), one signal was regressed on the other in windows "
        f"of {settings.window:g} s, and the envelopes of the regressor and of the residual of the "
        "analytic signals were correlated; both directions were averaged.",
    ]
    if settings.fidelity:
        text.append(
            f"An edge was kept if its mean PPC over {plan.coupled} simulations of coupling at π/2 "
            f"exceeded percentile {plan.percentile:g} of {plan.uncoupled} simulations without "
            f"coupling ({span((r.summary.edges_kept for r in results), ',')} of "
            f"{count * (count - 1) // 2:,} edges)."
        )
    return " ".join(text)


def group_methods(result: Result[NetworksGroupSummary]) -> str:
    settings, summary = result.settings(NetworksSettings), result.summary
    design = result.settings(GroupSettings, "group")
    kinds = {contrast.key.kind for contrast in summary.contrasts}
    is_signed = settings.aac_ranking == "signed"
    signed = " (AAC by its signed value, not that study's absolute one)" if is_signed else ""
    text = [
        f"Of the {summary.edges_kept:,} edges that all participants kept, each one's strongest "
        f"{listing(f'{100 * k:g}%' for k in settings.k)} were taken{signed}.",
        f"An edge was consistent if more participants had it than a binomial test allowed, at a "
        f"false discovery rate of {settings.q:g} [@benjamini1995].",
        "The rule was that of the study's own code, which does not hold that rate."
        if settings.rule == "neonets"
        else "Unlike in that study's code, p included the count observed, edges that everybody had "
        "were kept, masked edges were no tests, and a network could be empty.",
        f"The same was done to simulations of each participant's montage with independent parcels, "
        f"whose log-amplitudes varied below {WAXING_BELOW:g} Hz with an SD of {WAXING:g}; their "
        "AAC was first shifted to the mean of the participant's own.",
    ]
    tests = {
        "states": "signed-rank tests between states",
        "groups": "rank-sum tests between groups",
    }
    if compared := [words for kind, words in tests.items() if kind in kinds]:
        text += [
            f"Densities were compared by up to {settings.permutations:,} permutations of the "
            "labels, in place of that study's bootstrap, around the mean difference under "
            "permutation.",
            "Strength (the mean over edges), power, single edges and parcels, and the overlap "
            f"with the network of both sides together were compared by {' and '.join(compared)}.",
        ]
    if "covariate" in kinds:
        text.append(
            f"Strength, power, single edges and parcels, and overlap were correlated with "
            f"{listing(design.covariates)} by Spearman's rho, with p from "
            "permutations of the ranks for up to 100 participants."
        )
    if kinds and design.nuisance:
        text.append(f"The tests of ranks were adjusted for {listing(design.nuisance)}.")
    if kinds:
        correction = (
            f"the weakest {settings.alpha:.0%} of the number of tests were discarded from those "
            f"with p < {settings.alpha:g} [@palva2010], which does not control the false discovery "
            "rate"
            if settings.correction == "palva"
            else f"the false discovery rate was held at {settings.alpha:g}"
        )
        text.append(
            "Tests were two-sided. Over the edges or parcels of one band and measure, and over "
            f"the bands and measures of each other quantity, {correction}; nothing was corrected "
            "across comparisons or values of k."
        )
    if result.has("halves"):
        text.append("As a check, the earlier and later halves of the participants were compared.")
    return " ".join(text)
