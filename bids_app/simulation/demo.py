"""The demo's study, its settings, and its results beside the truth."""

from pathlib import Path

import mne
import numpy as np
import pandas as pd

from bids_app.anatomy.cortex import template_cortex
from bids_app.dataset.maps import read_map
from bids_app.simulation.coupling import Link, StateStudy
from bids_app.simulation.study import Response, Rhythm, Study

_EVOKED = (
    Response(near=(-42, -26, 54), latency=0.08, conditions=("hand",), amplitude=60e-9),
    Response((-8, -38, 68), 0.12, ("foot",), amplitude=60e-9, repeat=(0.5, 0.6)),
    Response((52, -26, 22), 0.26, ("hand", "foot"), responders=6, amplitude=90e-9),
)
_BETA = Rhythm((-40, -16, 60), 0.5, ("hand",), amplitude=15e-9, width=0.08, frequency=15)
_HISTORY = Rhythm(
    (50, -58, 28), 0.47, ("hand", "foot"), None, 30e-9, 0.08, frequency=22, after=("hand",)
)

STUDY = Study(
    array="eeg64",
    participants=14,
    trials={"hand": 50, "foot": 50},
    responses=(*_EVOKED, _BETA, _HISTORY),
    rate=200.0,
    window=(-0.5, 1.0),
)

_LINKS = (
    Link(("L postcentral", "R inferiorparietal 2"), "ppc", (4.5, 7.5), ("quiet",)),
    Link(("L lateraloccipital", "R caudalmiddlefrontal"), "aac", (8.5, 12.5), ("active",)),
)
SLEEP = StateStudy(STUDY.array, STUDY.participants, links=_LINKS)

SETTINGS = """\
analyses = ["activation", "ersp", "regression", "components", "networks"]

[epochs]
conditions = ["hand", "foot"]
window = [-0.5, 1.0]

[activation]
contrasts = [["hand", "foot"]]

[ersp]
permutations = 1000

[regression]
formula = "hand + previous(hand)"
frequencies = [10, 35]
time_step = 0.02

[components]
second_stimulus = 0.5
paired = ["foot"]
starts = 2

[networks]
states = ["quiet", "active"]
"""

COLUMNS = ("Analysis", "Planted", "At (MNI)", "Peak", "Found")


def compare_with_truth(output: Path) -> list[tuple[str, ...]]:
    """A row of COLUMNS for each planted response."""
    group = output / "group"
    evoked = [_activation(group, response) for response in _EVOKED]
    return [
        *evoked,
        _ersp(group),
        _regression(group),
        _components(group),
        *(_networks(group, link) for link in _LINKS),
    ]


def _map(group: Path, entities: str, stat: str, analysis: str) -> mne.SourceEstimate:
    return read_map(next(group.glob(f"*_{entities}_hemi-L_*_stat-{stat}_desc-{analysis}_*.gii")))


def _distances(response: Response, n_sources: int) -> np.ndarray:
    return np.linalg.norm(1000 * template_cortex(n_sources).positions - response.position, axis=1)


def _row(analysis: str, what: str, planted: Response, effect: np.ndarray, found: str) -> tuple:
    return (
        analysis,
        f"{what}, {1000 * planted.latency:z.0f} ms",
        ", ".join(f"{value:.0f}" for value in planted.position),
        f"{_distances(planted, len(effect))[np.argmax(effect)]:.0f} mm away",
        found,
    )


def _activation(group: Path, response: Response) -> tuple[str, ...]:
    condition = response.conditions[0]
    count, amplitude = (
        _map(group, f"cond-{condition}", stat, "activation")
        for stat in ("minsubjects", "amplitude")
    )
    moment = int(np.argmin(np.abs(count.times - response.latency)))
    found = count.data[np.argmin(_distances(response, len(count.data))), moment]
    what = f"{condition} in {response.responders or STUDY.participants}"
    return _row("activation", what, response, amplitude.data[:, moment], f"at least {found:.0f}")


def _ersp(group: Path) -> tuple[str, ...]:
    db, log_p = (_map(group, "cond-hand_band-beta", stat, "ersp") for stat in ("db", "logp"))
    source, moment = np.unravel_index(db.data.argmax(), db.data.shape)
    found = f"{1000 * db.times[moment]:z.0f} ms, p = {10 ** -log_p.data[source, moment]:.1g}"
    return _row("ersp", f"hand, {_BETA.frequency:g} Hz", _BETA, db.data[:, moment], found)


def _regression(group: Path) -> tuple[str, ...]:
    effect = _map(group, "term-previoushand", "effect", "regression").data[:, 0]
    table = next(group.glob("*_term-previoushand_desc-regression_clusters.tsv"))
    best = pd.read_csv(table, sep="\t").iloc[0]
    found = f"{best.frequency:g} Hz, {1000 * best.time:z.0f} ms, p = {best.p:.1g}"
    return _row("regression", f"after hand, {_HISTORY.frequency:g} Hz", _HISTORY, effect, found)


def _components(group: Path) -> tuple[str, ...]:
    planted = _EVOKED[1]
    assert planted.repeat
    magnitude = _map(group, "cond-foot", "magnitude", "components").data[:, 0]
    best = pd.read_csv(next(group.glob("*_cond-foot_desc-components_gating.tsv")), sep="\t").iloc[0]
    what, found = f"foot, gating {planted.repeat[1]:g}", f"{best.ratio:.2f} ± {best.sd:.2f}"
    return _row("components", what, planted, magnitude, found)


def _networks(group: Path, link: Link) -> tuple[str, ...]:
    """The strongest of all consistent edges of that measure, in any state and band."""
    nodes = pd.read_csv(group / "desc-networks_nodeindices.tsv", sep="\t", index_col="name")
    edges = pd.read_csv(group / "desc-networks_edges.tsv", sep="\t")
    best = edges[edges.measure == link.measure].nlargest(1, ["mean", "frequency"]).iloc[0]
    planted = nodes.loc[list(link.parcels), list("xyz")].to_numpy()
    found = nodes.loc[[best.first_parcel, best.second_parcel], list("xyz")].to_numpy()
    return (
        "networks",
        f"{link.states[0]}, {np.mean(link.band):g} Hz {link.measure.upper()}",
        "\n".join(", ".join(f"{value:z.0f}" for value in end) for end in planted),
        f"{np.linalg.norm(found - planted, axis=1).max():.0f} mm away",
        f"{best.state}, {best.band}, in {best.frequency:.0%}",
    )
