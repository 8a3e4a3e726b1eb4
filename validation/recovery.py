"""What the results of a planted study say of each effect."""

from collections.abc import Callable
from typing import NotRequired, TypedDict

import numpy as np
import pandas as pd

from bids_app.anatomy.templates.cortex import template_cortex
from bids_app.anatomy.templates.volume import brain_grid
from bids_app.simulation.study import Response
from validation import studies
from validation.claims import ALPHA
from validation.command import Written

_XYZ = list("xyz")


class Recovered(TypedDict):
    found: bool  # significant, and in the right direction
    distance: NotRequired[float]  # mm, from the place that the results give to the planted one
    size: NotRequired[float]
    truth: NotRequired[float]  # of the size
    unit: NotRequired[str]


Recovery = dict[str, Recovered]


def _distance(place: pd.Series | np.ndarray, planted: Response) -> float:
    return float(np.linalg.norm(np.asarray(place, float) - planted.position))


def _activation(out: Written) -> Recovery:
    """The count is read where the mean amplitude peaks, at the planted time."""
    rare, cortex = studies.RARE, template_cortex(1284)
    count, amplitude = (
        out.group.surface("cond-a", stat, "activation").crop(rare.latency, rare.latency).data[:, 0]
        for stat in ("minsubjects", "amplitude")
    )
    peak = amplitude.argmax()
    size = {"size": count[peak], "truth": studies.RESPONDERS, "unit": "participants"}
    distance = _distance(1000 * cortex.positions[peak], rare)
    return {"response": {"found": count[peak] > 0, "distance": distance, **size}}


def _ersp(out: Written) -> Recovery:
    burst, peaks = studies.BURST, out.group.table("cond-avsb_band-beta_desc-ersp_peaks")
    if peaks.empty or (best := peaks.iloc[0]).db < 0:
        return {"burst": {"found": False}}
    size = {"size": 1000 * best.time, "truth": 1000 * burst.latency, "unit": "ms"}
    return {"burst": {"found": True, "distance": _distance(best[_XYZ], burst), **size}}


def _regression(out: Written) -> Recovery:
    """The term is b less a, so the burst is negative."""
    sensors, sources = (
        out.group.table(f"{entity}_desc-regression_clusters").query(f"p <= {ALPHA} & mass < 0")
        for entity in ("term-trialtypeb", "space-fsaverage")
    )
    if sensors.empty or not sources.supported.any():
        return {"burst": {"found": False}}
    burst = studies.BURST
    size = {"size": 1000 * sensors.time.iloc[0], "truth": 1000 * burst.latency, "unit": "ms"}
    return {"burst": {"found": True, "distance": _distance(sources.iloc[0][_XYZ], burst), **size}}


def _components(out: Written) -> Recovery:
    """Of the strongest cluster that has a ratio; both sources of the condition are gated."""
    gating = out.group.table("cond-b_desc-components_gating").query("course == 'component'")
    if gating.empty:
        return {"gating": {"found": False}}
    best = gating.iloc[0]
    place = out.group.table("cond-b_desc-components_clusters").set_index("cluster")[_XYZ]
    distances = (_distance(place.loc[best.cluster], s) for s in (studies.EARLY, studies.MOVED))
    size = {"size": best.ratio, "truth": studies.GATING, "unit": ""}
    is_found = bool(best.q <= ALPHA and best.t > 0)
    return {"gating": {"found": is_found, "distance": min(distances), **size}}


def _networks(out: Written) -> Recovery:
    """Found if the planted edge is consistent. The distance is of the strongest one's worse end."""
    nodes = out.group.table("desc-networks_nodeindices").set_index("name")[_XYZ]
    edges = out.group.table("desc-networks_edges").query("state == 'quiet' & signals == 'recorded'")
    recovery: Recovery = {}
    for measure, band in (("ppc", "theta"), ("aac", "alpha")):
        candidates = edges[(edges.measure == measure) & (edges.band == band)]
        ends = candidates.sort_values("mean")[["first_parcel", "second_parcel"]].to_numpy().tolist()
        planted = list(studies.LINKS[measure].parcels)
        outcome = recovery[f"{measure.upper()} edge"] = {"found": set(planted) in map(set, ends)}
        if ends:
            apart = nodes.loc[ends[-1]].to_numpy() - nodes.loc[planted].to_numpy()
            outcome["distance"] = float(np.linalg.norm(apart, axis=1).max())
    return recovery


def _dipoles(out: Written) -> Recovery:
    tests = out.group.table("desc-dipoles_tests").query("measure == 'location'")
    if tests.empty:
        return {"move": {"found": False}}
    place = out.group.table("desc-dipoles_locations").query("fit == 'late' & condition == 'a'")
    truth = _distance(studies.MOVED.position, studies.LATE)
    return {
        "move": {
            "found": bool(tests.p.iloc[0] <= ALPHA),
            "distance": _distance(place.iloc[0][_XYZ], studies.LATE),
            **{"size": tests.effect.iloc[0], "truth": truth, "unit": "mm"},
        }
    }


def _tomography(out: Written) -> Recovery:
    anova, peaks = (
        out.group.table(f"desc-tomography_{name}").query("signal == 'source'")
        for name in ("anova", "peaks")
    )
    means = peaks.assign(size=peaks.amplitude.abs()).groupby("condition")["size"].mean()
    rise = out.group.volume("cond-a", "effect")
    peak = rise.data[:, np.abs(rise.times - studies.EARLY.latency).argmin()].argmax()
    gain, p = means["a"] / means["b"], anova.p[anova.measure == "amplitude"].iloc[0]
    return {
        "gain": {
            "found": bool(p < ALPHA and gain > 1),
            "distance": _distance(
                1000 * brain_grid(studies.SPACING).positions[peak], studies.EARLY
            ),
            **{"size": gain, "truth": studies.GAIN, "unit": ""},
        }
    }


RECOVERY: dict[str, Callable[[Written], Recovery]] = {
    "activation": _activation,
    "ersp": _ersp,
    "regression": _regression,
    "components": _components,
    "networks": _networks,
    "dipoles": _dipoles,
    "tomography": _tomography,
}
