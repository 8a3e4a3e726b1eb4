"""Tomography against planted truths: localisation, noise alone, and an attention study.

Run all, or name some of: localisation, noise, movement, attention, rates.
"""

import sys
from collections.abc import Iterator
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from bids_app.analyses.tomography.outputs import SCREEN
from bids_app.analyses.tomography.participant.maps import dipole_screen
from bids_app.analyses.tomography.settings import TomographySettings
from bids_app.analyses.tomography.windows import IntegrationWindows
from bids_app.anatomy.forward.conductor import ArrayCache, Conductor, whiten_gain
from bids_app.anatomy.templates.cortex import FULL, MEDIAL_WALL, template_cortex
from bids_app.anatomy.templates.fsaverage import template_head
from bids_app.anatomy.templates.volume import brain_grid
from bids_app.cli.main import main
from bids_app.inverse.eloreta import eloreta_kernels
from bids_app.inverse.mft import Pattern, Tomograph, depth_prior
from bids_app.inverse.minimum_norm import dspm_kernel
from bids_app.numerics.triplets import multiply
from bids_app.simulation.sensors import sensor_info
from bids_app.simulation.signals import Background, normal_fields
from bids_app.stats.glm.anova import repeated_anova
from bids_app.stats.permutation.locking import detect_response
from bids_app.storage.cache import WorkFolder
from bids_app.workflow import participant
from bids_app.workflow.execution.run_log import quiet_libraries
from validation.harness import Row, show
from validation.simulation import attention

_DEPTHS = ((0.0, 0.015), (0.015, 0.03), (0.03, 0.07))
_SNRS = (1, 10, 100)
_SOURCES = 150


class Array:
    """Sensors around the template, whitened by the true covariance of the simulated noise."""

    def __init__(self, name, cache: ArrayCache, rate=500.0, spacing=0.007, shift=None):
        head, self.info, self.grid = (
            template_head(),
            sensor_info(name, rate, shift),
            brain_grid(spacing),
        )
        fields = normal_fields(self.info, Background.SOURCES, cache)
        self.background = Background(self.info, fields, np.random.default_rng(0))
        values, axes = np.linalg.eigh(self.background.covariance)
        self.whitener = (axes / np.sqrt(values)).T
        helmet = self.info["dev_head_t"] and head.head_to_mri @ self.info["dev_head_t"]["trans"]
        self.raw_gain = Conductor(head, cache).gain(
            self.info, self.grid.positions, head.head_to_mri, helmet
        )
        self.gain = whiten_gain(self.raw_gain, self.whitener)


def localisation(cache: WorkFolder) -> Iterator[Row]:
    array, generator = Array("ctf151", cache), np.random.default_rng(0)
    cortex, gain, positions = template_cortex(FULL), array.gain, array.grid.positions
    depth = np.where(cortex.regions == MEDIAL_WALL, -1, template_head().depths(cortex.positions))
    for low, high in _DEPTHS:
        vertices = generator.choice(
            np.flatnonzero((depth > low) & (depth <= high)), _SOURCES, False
        )
        fields = normal_fields(array.info, vertices, cache) @ array.whitener.T
        fields /= np.sqrt(np.mean(fields**2, axis=1, keepdims=True))
        distances = 1000 * np.linalg.norm(cortex.positions[vertices, None] - positions, axis=2)
        for snr in _SNRS:
            data = np.sqrt(snr) * fields + generator.standard_normal(fields.shape)
            currents = [
                Tomograph(gain, depth_prior(gain), 1.0, p).solve(data, n_jobs=2).current
                for p in (-1, 0, 1)
            ]
            kernels = [
                next(eloreta_kernels(gain, [1 / snr], 2)),
                dspm_kernel(gain, np.zeros_like(positions), 1 / snr, 0.8, 1.0),
            ]
            currents += [multiply(kernel, data.T).T for kernel in kernels]
            cells = [f"{1000 * low:g}–{1000 * high:g}", f"{snr}"]
            for power in (np.sum(np.square(current, dtype=float), axis=1) for current in currents):
                error = distances[np.arange(_SOURCES), power.argmax(axis=1)]
                spread = np.sqrt(np.sum(power * distances**2, axis=1) / power.sum(axis=1))
                cells.append(f"{np.median(error):.0f} / {np.median(spread):.0f}")
            yield Row(cells)


def noise(cache: WorkFolder, studies: int = 400) -> Iterator[Row]:
    """How often any span responds, in baseline-corrected epochs from −0.1 to 0.2 s."""
    times = np.arange(-50, 100) / 500
    windows = IntegrationWindows.plan(times, TomographySettings())
    for name in ("ctf151", "eeg64"):
        array = Array(name, cache, spacing=0.012)
        for label, whitener in (("true", array.whitener), ("ad hoc", np.eye(len(array.whitener)))):
            whitener = whitener / np.sqrt(
                np.trace(whitener @ array.background.covariance @ whitener.T)
            )
            gain, passed = whiten_gain(array.raw_gain, whitener), []
            for seed in range(studies):
                x = np.array([whitener @ array.background.draw(250)[:, :150] for _ in range(20)])
                x = (x - x[:, :, :50].mean(axis=2, keepdims=True)).transpose(2, 0, 1)
                spans = x[windows.spans].mean(axis=1).transpose(1, 0, 2)
                tests = [detect_response(spans[:n], 0.05, seed) for n in (6, 20)]
                screen = dipole_screen(x[:, 0], gain, windows)
                passed.append([*(t.score.max() > t.limit for t in tests), screen.max() > SCREEN])
            yield Row([name, label, *(f"{share:.1%}" for share in np.mean(passed, axis=0))])


def movement(cache: WorkFolder, n_sources: int = 30, n_averages: int = 8) -> Iterator[Row]:
    """How a region's amplitude changes when the head moves, at a power SNR of 2 before it does."""
    generator, cortex = np.random.default_rng(0), template_cortex(FULL)
    vertices = generator.choice(
        np.flatnonzero(template_head().depths(cortex.positions) < 0.03), n_sources, False
    )
    whitener, positions = (still := Array("ctf151", cache)).whitener, still.grid.positions
    aside = generator.standard_normal((n_sources, 3))
    centres = cortex.positions[vertices] + 0.003 * aside / np.linalg.norm(aside, axis=1)[:, None]
    patterns = [
        Pattern.of(np.linalg.norm(positions - centre, axis=1), 0.007, normal)
        for centre, normal in zip(centres, cortex.normals[vertices], strict=True)
    ]
    noise = generator.standard_normal((n_averages, n_sources, len(whitener)))
    sizes = np.sqrt(2 / np.mean((normal_fields(still.info, vertices, cache) @ whitener.T) ** 2, 1))

    def amplitudes(array: Array, model: Array) -> np.ndarray:
        gain = whiten_gain(model.raw_gain, whitener)
        tomograph, peaks = Tomograph(gain, depth_prior(gain), 1.0, 0), []
        for data in (
            sizes[:, None] * normal_fields(array.info, vertices, cache) @ whitener.T + noise
        ):
            current = tomograph.solve(data).current
            summed = [
                j[:, p.sources].sum(1) @ p.direction for j, p in zip(current, patterns, strict=True)
            ]
            peaks.append([tomograph.moments(current, data, patterns).diagonal(), summed])
        return np.mean(peaks, axis=0)

    before = amplitudes(still, still)
    for name, shift in {"right": (1, 0, 0), "forward": (0, 1, 0), "down": (0, 0, -1)}.items():
        moved = Array("ctf151", cache, shift=0.01 * np.array(shift))
        after = np.r_[amplitudes(moved, moved) / before, (amplitudes(moved, still) / before)[1:]]
        sizes_of_change = np.percentile(np.abs(after - 1), [50, 90], axis=1).T
        yield Row([name, *(f"{usual:.0%}, {large:.0%}" for usual, large in sizes_of_change)])


def _analysed(study, folder: Path, cache: WorkFolder) -> Path:
    participant.write_participant_report = lambda *_: []  # nobody looks at them
    data, out = study.write(folder / "data", cache), folder / "out"
    flags = [
        f"--set={setting}" for setting in (*attention.SETTINGS, "tomography.window=[-0.024, 0.11]")
    ]
    flags += ["--analyses", "tomography", "--work-dir", str(cache.root), "--nprocs", "1"]
    for level in ("participant", "group"):
        with redirect_stdout(sys.stderr):
            assert main([str(data), str(out), level, *flags]) == 0
    return out / "group"


def _table(group: Path, kind: str) -> pd.DataFrame:
    return pd.read_csv(next(group.glob(f"*_{kind}.tsv")), sep="\t")


def _outcome(group: Path) -> tuple[pd.DataFrame, pd.DataFrame, float]:
    """The regions with their errors, the p of each effect on amplitudes, and the mean gain."""
    regions = _table(group, "regions")
    truth = np.array([attention.V1[name.split("/")[1]].position for name in regions.localiser])
    regions["error"] = np.linalg.norm(regions[list("xyz")] - truth, axis=1)
    regions["late"] = 1000 * (regions.time - attention.ONSET)
    p = _table(group, "anova").query("measure == 'amplitude'").set_index(["signal", "effect"]).p
    peaks = _table(group, "peaks").groupby(["signal", "condition"]).amplitude.mean()
    attended, ignored = (
        peaks["right V1", f"{level}/left"] + peaks["left V1", f"{level}/right"]
        for level in ("attended", "ignored")
    )
    return regions, p, attended / ignored


_CASES = {
    "Gain of 1.3": {},
    "No gain": {"gain": 1.0},
    "No gain; all 10 mm forward in the last run": {"gain": 1.0, "last_shift": (0, 0.01, 0)},
}
# Attention goes left in one run and right in the next, so a run's effect is an interaction.
_EFFECTS = [("all regions", "attention"), ("all regions", "attention × field")]
_EFFECTS += [("strongest sensor", "attention"), ("strongest sensor", "attention × field")]


def attention_study(cache: WorkFolder) -> Iterator[Row]:
    for name, changes in _CASES.items():
        with TemporaryDirectory() as folder:
            study = attention.AttentionStudy(**changes)
            regions, p, gain = _outcome(_analysed(study, Path(folder), cache))
        placed = regions.error.notna().all() and regions.error.max() < 10
        cells = [name, f"{regions.error.median():.1f}, {regions.error.max():.1f}"]
        cells += [f"{regions.late.min():.1f} to {regions.late.max():.1f}", f"{gain:.2f}"]
        cells += [f"{p[effect]:.2g}" for effect in _EFFECTS]
        right = p[_EFFECTS[0]] < 0.05 if study.gain > 1 else p[_EFFECTS[:2]].min() > 0.05
        yield Row(cells, placed and regions.late.abs().max() < 10 and right)


def rates(cache: WorkFolder, participants: int = 20, draws: int = 2000) -> Iterator[Row]:
    """Studies of five, drawn from one large cohort at one sample for each window."""
    generator = np.random.default_rng(0)
    for seed, (name, changes) in list(enumerate(_CASES.items(), start=1))[::2]:
        study = attention.AttentionStudy(participants, 1 / 0.0024, seed=seed)
        with TemporaryDirectory() as folder:
            group = _analysed(replace(study, **changes), Path(folder), cache)
            (regions, p, gain), peaks = _outcome(group), _table(group, "peaks")
        wide = peaks[peaks.signal != "strongest sensor"].pivot(
            index="participant_id", columns=["signal", "condition"], values="amplitude"
        )
        y = wide.dropna().sort_index(axis=1).to_numpy().reshape(-1, 2, 2, 2)
        rejections = [
            repeated_anova(y[generator.choice(len(y), 5, False)], "raf")[1].p < 0.05
            for _ in range(draws)
        ]
        near = (regions.error < 10) & (regions.late.abs() < 10)
        cells = [name, f"{near.sum()} of {len(near)}", f"{gain:.2f}", f"{np.mean(rejections):.0%}"]
        yield Row([*cells, *(f"{p[effect]:.2g}" for effect in _EFFECTS)])


if __name__ == "__main__":
    effects = [f"{signal}: {effect}" for signal, effect in _EFFECTS]
    with TemporaryDirectory() as name, quiet_libraries():
        work = WorkFolder(Path(name))
        tables = {
            "localisation": (
                ("Depth (mm)", "SNR", "p = −1", "p = 0", "p = 1", "eLORETA", "dSPM"),
                localisation(work),
            ),
            "noise": (("Array", "Covariance", "Test of 6", "Test of 20", "Screen"), noise(work)),
            "movement": (
                ("Head moved 10 mm", "Calibrated", "Current", "Current, one forward model"),
                movement(work),
            ),
            "attention": (
                ("Study", "Error: median, largest (mm)", "Late (ms)", "Gain", *effects),
                attention_study(work),
            ),
            "rates": (
                ("Cohort", "Within 10 mm and 10 ms", "Gain", "Attention found by 5", *effects),
                rates(work),
            ),
        }
        results = [show(*tables[key]) for key in sys.argv[1:] or tables]
    sys.exit(not all(results))
