"""What the results of a null study claim, by the rules of the report.

Each test gives a verdict for the study, or one for each participant; none if it was not run.
One family of tests stands for each kind of claim, so that the verdicts are independent.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from validation.command import Written

ALPHA = 0.05

Claims = dict[str, list[bool]]


def _any(p: pd.Series) -> list[bool]:
    return [bool(p.le(ALPHA).any())] if p.count() else []


def _activation(out: Written) -> Claims:
    def responds(name: str) -> list[bool]:
        return [bool(out.group.surface(f"cond-{name}", "minsubjects", "activation").data.any())]

    maps = (
        participant.surface("cond-blank", "logp", "activation").data
        for participant in out.participants
    )
    return {
        "response in noise": responds("blank"),
        "equal conditions": responds("avsb"),
        "a participant's response": [bool(m.max() > np.log10(m.size / ALPHA)) for m in maps],
    }


def _ersp(out: Written) -> Claims:
    maps = out.group.summary("ersp")["maps"]
    p = {(e["name"], e["test"]["kind"]): e["smallest_p"] for e in maps}
    return {
        "change in noise": [p["blank", "mean"] <= ALPHA],
        "equal conditions": [p["a vs b", "mean"] <= ALPHA],
        "covariate": [p["a", "covariate"] <= ALPHA],
    }


def _regression(out: Written) -> Claims:
    entities = {
        "cluster at the sensors": "",
        "cluster at the sources": "_space-fsaverage",
        "covariate": "_test-score",
    }
    return {
        title: [bool(out.group.table(f"typeb{entity}_desc-regression_clusters").p.le(ALPHA).any())]
        for title, entity in entities.items()
    }


def _components(out: Written) -> Claims:
    def rows(condition: str, suffix: str, *columns: str) -> pd.DataFrame:
        """Without clusters there is no file."""
        name = f"cond-{condition}_desc-components_{suffix}"
        exists = out.group.files(f"{name}.tsv")
        return out.group.table(name) if exists else pd.DataFrame(columns=list(columns))

    tests = rows("b", "gating", "course", "p", "q")
    gating, regional = (tests[tests.course == kind] for kind in ("component", "region"))
    return {
        "locked cluster in noise": [bool(rows("blank", "clusters", "locked").locked.any())],
        "a participant's locked component": [
            participant.summary("components")["conditions"]["blank"]["locked"] > 0
            for participant in out.participants
        ],
        "gating of equal responses": _any(gating.q),
        "the same, in the strongest cluster": _any(gating.p.head(1)),
        "the same, in its region": _any(regional.p.head(1)),
        "covariate": _any(rows("b", "correlations", "q").q),
    }


def _networks(out: Written) -> Claims:
    networks, whole, local, correlations = (
        out.group.table(f"desc-networks_{suffix}")
        for suffix in ("networks", "comparisons", "differences", "correlations")
    )
    edges = networks[networks.state == "quiet"].set_index(["measure", "band"]).edges
    local = local.query("kind == 'states' & band == 'alpha'")
    claims = {
        f"{measure.upper()} network {where}": [bool(edges[measure, band])]
        for band, where in (("theta", "in noise"), ("alpha", "of one source"))
        for measure in ("ppc", "aac")
    }
    for name in ("strength", "density", "overlap"):
        claims[f"{name} of equal states"] = [bool(whole.significant[whole.quantity == name].any())]
    for name, measure in (("edges", "aac"), ("power", "power")):
        claims[f"{name} of equal states"] = [
            bool(local.significant[local.measure == measure].any())
        ]
    return claims | {
        "covariate": _any(correlations.query("state == 'quiet' & quantity == 'strength'").q)
    }


def _dipoles(out: Written) -> Claims:
    location_tests = out.group.table("desc-dipoles_tests").query(
        "measure == 'location' & fit == 'late'"
    )
    fits = out.group.table("desc-dipoles_members").query("fit == 'late' & condition == 'blank'")
    waveforms = out.group.summary("dipoles")["waveform_tests"]
    waveforms = [t for t in waveforms if t["test"]["kind"] == "mean"]
    return {
        "equal places": _any(location_tests.query("condition == 'a vs b' & test == 'all'").p),
        **{
            title: [test["p"] <= ALPHA for test in waveforms if test["condition"] == name]
            for title, name in (("equal waveforms", "a vs b"), ("waveform of noise", "blank"))
        },
        "covariate": _any(location_tests.query("condition == 'a' & test == 'score'").p),
        "a participant's dipole in noise": fits.status.eq("accepted").tolist(),
    }


def _tomography(out: Written) -> Claims:
    anova = out.group.table("desc-tomography_anova").query("signal == 'source'")

    def effect(name: str, measure: str) -> list[bool]:
        return _any(anova.p[(anova.effect == name) & (anova.measure == measure)])

    return {
        "equal amplitudes": effect("condition", "amplitude"),
        "equal latencies": effect("condition", "latency"),
        "covariate": effect("score", "amplitude"),
        "a participant's activation": [
            bool(participant.summary("tomography")["maps"]["blank"]["earliest"])
            for participant in out.participants
        ],
    }


CLAIMS: dict[str, Callable[[Written], Claims]] = {
    "activation": _activation,
    "ersp": _ersp,
    "regression": _regression,
    "components": _components,
    "networks": _networks,
    "dipoles": _dipoles,
    "tomography": _tomography,
}
