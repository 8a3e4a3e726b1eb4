"""The written results beside those of outside tools.

One participant is analysed again from the recording, by MNE. A group's tests are made again from
its participants' files.
"""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
import pingouin
import statsmodels.api as sm
from scipy import stats
from statsmodels.stats.anova import AnovaRM
from statsmodels.stats.multitest import multipletests

from bids_app.anatomy.templates.cortex import template_cortex
from bids_app.anatomy.templates.fsaverage import template_head
from bids_app.anatomy.templates.volume import brain_grid
from bids_app.simulation.study import Study
from bids_app.simulation.writing import write_study
from bids_app.stats import consistent_network
from validation import studies
from validation.claims import ALPHA
from validation.command import Bench, Written
from validation.references import literal_mft, mne_python
from validation.references.literal_permutations import peer_tfce
from validation.references.mne_python import relative_error


class Agreement(NamedTuple):
    analysis: str
    what: str
    difference: float
    limit: float
    unit: str = ""  # none for the norm of the difference over the reference's


_ONE = Study(
    array="ctf151",
    participants=1,
    trials={"a": 12, "b": 12},
    responses=(studies.EARLY, studies.BURST),
    rate=100.0,
    window=(-0.5, 1.0),
    meg_model="sphere",
)
_TIME, _FREQUENCIES = studies.EARLY.latency, np.arange(18, 23, 2)
_WAVELETS = "frequencies = [18, 22], frequency_step = 2, cycles = 5, time_step = 0.05"
_SPANS = "window = [0.1, 0.7], baseline = [-0.25, 0]"
_SETTINGS = f"""
anatomy = {{ sources = 1284, spacing = {studies.SPACING}, meg_model = "sphere" }}
activation = {{ window = [{_TIME}, 0.1], snr = 9 }}
ersp = {{ {_WAVELETS}, {_SPANS}, bands = {{ beta = [18, 22] }}, whitening = "noise" }}
regression = {{ {_WAVELETS}, {_SPANS}, source_window = false }}
components = {{ lowpass = false, rate = false, loose = 1, depth = 0, starts = 1 }}
dipoles = {{ windows = {{ early = [0.07, 0.09] }}, lowpass = false }}
tomography = {{ window = [-0.1, 0.1] }}
"""


@dataclass(frozen=True)
class _Script:
    """The forward model, whitener and inverse are MNE's own."""

    out: Written
    epochs: mne.Epochs
    covariance: mne.Covariance

    @cached_property
    def to_mri(self) -> np.ndarray:
        return mne.read_trans(self.out.file("_trans.fif"))["trans"]

    @cached_property
    def sphere(self) -> mne.bem.ConductorModel:
        return mne_python.mne_sphere(template_head(), self.to_mri)

    def forward(self, positions: np.ndarray) -> mne.Forward:
        return mne_python.mne_forward(self.epochs.info, positions, self.to_mri, self.sphere)

    @cached_property
    def inverse(self) -> mne.minimum_norm.InverseOperator:
        forward = self.forward(template_cortex(1284).positions)
        return mne_python.mne_inverse(self.epochs.info, forward, self.covariance)

    def activation(self) -> Agreement:
        trials = self.epochs["a"].crop(_TIME, 0.1)
        t2 = mne_python.literal_t2(
            np.array([*mne_python.mne_currents(trials, self.inverse, 1 / 9)])
        )
        error = relative_error(self.out.surface("cond-a", "t2", "activation").data.T, t2)
        return Agreement("activation", "T², MNE's eLORETA", error, 1e-3)

    def ersp(self) -> Agreement:
        power, _ = mne.minimum_norm.source_induced_power(
            *(self.epochs["a"], self.inverse, _FREQUENCIES),
            **{"lambda2": 1.0, "method": "eLORETA", "n_cycles": 5, "decim": 5, "zero_mean": True},
        )
        db = self._from_baseline(10 * np.log10(power.mean(axis=1)), -1)
        error = relative_error(self.out.surface("cond-a_band-beta", "db", "ersp").data, db)
        return Agreement("ersp", "dB, MNE's source power", error, 1e-3)

    def regression(self) -> Agreement:
        power = self.epochs.compute_tfr("morlet", _FREQUENCIES, n_cycles=5, decim=5)
        db = self._from_baseline(10 * np.log10(power.data), (0, -1))
        design = sm.add_constant(1.0 * (self.epochs.events[:, 2] == self.epochs.event_id["b"]))
        t = [sm.OLS(y, design).fit().tvalues[1] for y in db.reshape(len(db), -1).T[::7]]
        error = relative_error(self.out.sensors("term-trialtypeb", "t").data.ravel()[::7], t)
        return Agreement("regression", "t, MNE and statsmodels", error, 1e-3)

    def components(self) -> Agreement:
        average = self.epochs["a"].average()
        average.nave = 1
        currents = mne.minimum_norm.apply_inverse(average, self.inverse, 1 / 9, "dSPM", "vector")
        inside = currents.data[:642][template_cortex(1284).regions[:642] == "postcentral"]
        rows = inside.reshape(-1, len(average.times))
        pattern = np.linalg.svd(rows[:, average.times > 0], full_matrices=False)[0][:, 0]
        ours = self.out.table("cond-a_desc-components_courses")["left postcentral"].abs()
        error = relative_error(ours, np.abs(pattern @ rows) / np.sqrt(len(inside)))
        return Agreement("components", "a region's course, MNE's dSPM", error, 1e-3)

    def dipoles(self) -> Agreement:
        ours = self.out.table("desc-dipoles_dipoles").set_index("condition").loc["a"]
        moment = self.epochs["a"].average().crop(ours.time, ours.time)
        theirs, _ = mne.fit_dipole(moment, self.covariance, self.sphere, accuracy="accurate")
        apart = np.linalg.norm(ours[["head_x", "head_y", "head_z"]] - 1000 * theirs.pos[0])
        return Agreement("dipoles", "place, `mne.fit_dipole`", apart, 0.3, "mm")

    def tomography(self) -> Agreement:
        whitener = mne.cov.compute_whitener(self.covariance, self.epochs.info, pca=True)[0]
        gain = mne_python.gain_of(self.forward(brain_grid(studies.SPACING).positions)) @ whitener.T
        prior = 1 / np.sum(gain**2, axis=(1, 2))
        fields = whitener @ self.epochs["a"].average().crop(0.06, 0.09).data  # the map's last span
        currents = [literal_mft.solve(gain, prior, field, 1.0, 0, 8)[0] for field in fields.T]
        ours = self.out.volume("cond-a", "amplitude").data[:, -1]
        error = relative_error(ours, 1e9 * np.linalg.norm(currents, axis=2).mean(axis=0))
        return Agreement("tomography", "current, the formulas on MNE's fields", error, 1e-3)

    def _from_baseline(self, db: np.ndarray, axes: int | tuple[int, ...]) -> np.ndarray:
        times = self.epochs.times[::5].round(6)
        baseline = db[..., (times >= -0.25) & (times <= 0)].mean(axis=axes, keepdims=True)
        return (db - baseline)[..., (times >= 0.1) & (times <= 0.7)]


def of_a_participant(bench: Bench) -> list[Agreement]:
    (path,) = write_study(_ONE, bench.data, bench.cache).glob("**/*_epo.fif")
    epochs = mne.read_epochs(path).apply_baseline()
    covariance = mne.compute_covariance(epochs, tmax=0, method="shrinkage")
    covariance.save(path.with_name(path.name.replace("_epo", "_cov")))
    analyses = ["activation", "ersp", "regression", "components", "dipoles", "tomography"]
    script = _Script(bench.run(bench.data, analyses, _SETTINGS, group=False), epochs, covariance)
    return [getattr(script, name)() for name in analyses]


def of_a_group(out: Written) -> list[Agreement]:
    """`out` is of a planted study."""
    return [check(out) for check in (_counts, _scores, _z, _gating, _network, _places, _anova)]


def of_the_authors_networks(real_data: Path) -> list[Agreement]:
    cases = np.load(real_data / "neonets" / "cases.npz")
    wrong = 0
    for name in {key.split("__")[0] for key in cases}:
        network = consistent_network(cases[f"{name}__input"], cases[f"{name}__k"], rule="neonets")
        wrong += np.sum(np.triu(network.mask) != cases[f"{name}__net"])
    return [Agreement("networks", "the authors' rule, their code", wrong, 0, "edges")]


def _maps(out: Written, *name: str) -> np.ndarray:
    """(participants, times, sources)."""
    return np.array([participant.surface(*name).data.T for participant in out.participants], float)


def _passes_fdr(p: np.ndarray) -> np.ndarray:
    return multipletests(p.ravel(), ALPHA, "fdr_bh")[0].reshape(p.shape)


def _counts(out: Written) -> Agreement:
    p = np.sort(10 ** -_maps(out, "cond-a", "logp", "activation"), axis=0)
    passed = [_passes_fdr(stats.combine_pvalues(p[u:], axis=0).pvalue) for u in range(len(p))]
    ours = out.group.surface("cond-a", "minsubjects", "activation").data.T
    wrong = np.sum(ours != np.cumprod(passed, axis=0).sum(axis=0))
    return Agreement("activation", "conjunction, SciPy and statsmodels", wrong, 0, "counts")


def _scores(out: Written) -> Agreement:
    t = stats.ttest_1samp(_maps(out, "cond-a_band-beta", "db", "ersp"), 0).statistic
    ours = out.group.surface("cond-a_band-beta", "tfce", "ersp").data.T
    error = relative_error(ours, peer_tfce(t, template_cortex(1284).adjacency))
    return Agreement("ersp", "TFCE, the `tfce` package", error, 1e-3)


def _z(out: Written) -> Agreement:
    t = [participant.sensors("term-trialtypeb", "t").data for participant in out.participants]
    z = stats.wilcoxon(t, alternative="greater", method="asymptotic").zstatistic
    error = relative_error(out.group.sensors("term-trialtypeb", "z").data, z)
    return Agreement("regression", "Wilcoxon's z, SciPy", error, 1e-3)


def _gating(out: Written) -> Agreement:
    ours = out.group.table("cond-b_desc-components_gating").query("course == 'component'").iloc[0]
    members = out.group.table("cond-b_desc-components_members")
    responding = members[(members.cluster == ours.cluster) & members.responds]
    error = relative_error(ours.p, stats.ttest_rel(responding.a1, responding.a2).pvalue)
    return Agreement("components", "gating's p, SciPy", error, 1e-3)


def _network(out: Written) -> Agreement:
    name = "cond-quiet_band-theta_meas-ppc"
    used = np.triu(np.loadtxt(out.group.file("meas-mask_*.tsv"))) > 0
    edges = [
        np.loadtxt(participant.file(f"{name}_*.tsv"))[used] for participant in out.participants
    ]
    strong = stats.rankdata(-np.array(edges), axis=1) <= used.sum() // 10
    theirs = _passes_fdr(stats.binom.sf(strong.sum(axis=0) - 1, len(edges), 0.1))
    ours = np.loadtxt(out.group.file(f"{name}_stat-frequency_*.tsv"))[used] > 0
    return Agreement("networks", "network, SciPy and statsmodels", sum(ours != theirs), 0, "edges")


def _places(out: Written) -> Agreement:
    fits = out.group.table("desc-dipoles_members").query("fit == 'late' & status == 'accepted'")
    positions = fits.set_index(["condition", "participant_id"])[list("xyz")]
    pairs = positions.loc["a"].align(positions.loc["b"], "inner")
    theirs = pingouin.multivariate_ttest(*(p.to_numpy() for p in pairs), paired=True).T2.iloc[0]
    ours = out.group.table("desc-dipoles_tests").query("measure == 'location'").statistic.iloc[0]
    return Agreement("dipoles", "T² of places, pingouin", relative_error(ours, theirs), 1e-3)


def _anova(out: Written) -> Agreement:
    anova, peaks = (
        out.group.table(f"desc-tomography_{name}").query("signal == 'source'")
        for name in ("anova", "peaks")
    )
    fit = AnovaRM(peaks, "amplitude", "participant_id", ["condition"]).fit()
    ours = anova.f[anova.measure == "amplitude"].iloc[0]
    error = relative_error(ours, fit.anova_table["F Value"].iloc[0])
    return Agreement("tomography", "ANOVA's F, statsmodels", error, 1e-3)
