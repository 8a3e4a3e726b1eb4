"""Dipole models beside planted truths, and the group tests of dipoles on null data."""

import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy import sparse, stats
from threadpoolctl import threadpool_limits

from bids_app.analyses.dipoles.outputs import ACCEPTED, verdict
from bids_app.inverse.dipoles.model import Term, fields_of, growing_models, waveforms_of
from bids_app.inverse.dipoles.search import SearchSpace
from bids_app.inverse.dipoles.single import fit_single_dipoles
from bids_app.stats import tfce_test
from bids_app.stats.glm.locations import common_signs, location_test
from bids_app.storage.cache import WorkFolder
from bids_app.workflow.execution.run_log import quiet_libraries
from validation.harness import Row, show
from validation.simulation.dipoles import nominal_space, random_scene

SCENES, STUDIES, PARTICIPANTS, WINDOWS = 40, 400, 12, 100
HAND = np.array([-0.042, -0.026, 0.054])
MODELS = {
    "2 free": "ff",
    "3 free": "fff",
    "1 fixed, 1 free": "xf",
    "1 fixed, 2 free": "xff",
    "Mirrored pair": "m",
    "Mirrored pair, 1 free": "mf",
}


def recovery(spaces: dict[str, SearchSpace]) -> Iterator[Row]:
    for name, kinds in MODELS.items():
        cells, met = [name], True
        for space, lag in ((space, lag) for space in spaces.values() for lag in (0.15, 0.0)):
            generator, errors, mirrored = np.random.default_rng(0), [], kinds[0] == "m"
            for _ in range(SCENES):
                scene = random_scene(
                    space, generator, len(kinds) + mirrored, mirrored=mirrored, lag=lag
                )
                terms = [
                    Term(scene.positions[0] if kind == "x" else None, mirrored=kind == "m")
                    for kind in kinds
                ]
                *_, model = growing_models(space, scene.data, terms)
                errors.append(scene.errors(space, model))
            distance, waveform = np.median(errors, axis=0)
            hits = sum(error[0] < 0.005 for error in errors)
            cells.append(f"{hits}; {1000 * distance:.1f} mm, {waveform:.0%}")
            met &= distance < 0.005 or not lag  # in step, only the field's shape tells them apart
        yield Row(cells, met)


def false_positives(space: SearchSpace) -> Iterator[Row]:
    """Each participant has one source near the hand area, the same in both conditions."""
    generator, no_links = np.random.default_rng(0), sparse.csr_array((1, 1))
    course, hits = np.exp(-0.5 * np.linspace(-3, 3, 12) ** 2), {}
    for _ in range(STUDIES):
        positions = HAND + generator.normal(0, 0.004, (PARTICIPANTS, 3))
        axes = np.array([0.6, 0.8, 0]) + generator.normal(0, 0.2, positions.shape)
        gain = space.lead_field(positions)
        fields = fields_of(gain, axes).T
        fields *= np.sqrt(10 * fields.shape[1]) / np.linalg.norm(fields, axis=1, keepdims=True)
        noise = generator.standard_normal((PARTICIPANTS, 2, fields.shape[1], len(course)))
        data = noise + fields[:, None, :, None] * course
        peaks = fit_single_dipoles(space, np.concatenate(data[..., 6]).T).positions
        p = {"Location, Hotelling": location_test(peaks[::2] - peaks[1::2]).joint_p}
        for name, studies, on in (
            ("Waveform contrast, fitted on both", data, [0, 1]),
            ("Waveform contrast, fitted on one side", data, [0]),
            ("Waveform of pure noise against zero", noise[:, :1], [0]),
        ):
            x, orientations = [], []
            for place, lead, averages in zip(positions, gain, studies, strict=True):
                (model,) = growing_models(space, averages[on].mean(axis=0), [Term(at=place)])
                first, *second = waveforms_of(fields_of(lead[None], model.orientations), averages)
                x.append(first[0] - sum(second, np.zeros_like(first))[0])
                orientations.append(model.orientations[0])
            signed = common_signs(np.array(orientations))[0][:, None] * x
            p[name] = tfce_test(signed[..., None], no_links, 199).p.min()
        p["The same, with each peak made positive"] = tfce_test(
            np.array(x)[..., None], no_links, 199
        ).p.min()
        hits = {name: hits.get(name, 0) + (value <= 0.05) for name, value in p.items()}
    for name, count in hits.items():
        low, high = stats.binomtest(int(count), STUDIES).proportion_ci()
        is_promised = "one side" not in name and "positive" not in name
        cells = [name, f"{count / STUDIES:.1%}", f"{low:.1%} to {high:.1%}"]
        yield Row(cells, low <= 0.05 or not is_promised)


def accepted_noise(spaces: dict[str, SearchSpace]) -> Iterator[Row]:
    for name, space in spaces.items():
        generator, best = np.random.default_rng(0), []
        for _ in range(WINDOWS):
            noise = generator.standard_normal((space.grid_gain.shape[2], 10))
            fitted = fit_single_dipoles(space, noise)
            at = fitted.goodness.argmax()
            status = verdict(fitted.goodness[at], 0.8, space.depths(fitted.positions[[at]]))
            best.append((fitted.goodness[at], status == ACCEPTED))
        goodness, accepted = np.transpose(best)
        yield Row([name, f"{np.median(goodness):.0%}", f"{accepted.sum():.0f} of {WINDOWS}"])


def main() -> int:
    with TemporaryDirectory() as name, quiet_libraries(), threadpool_limits(1):
        cache = WorkFolder(Path(name))
        spaces = {array: nominal_space(array, cache) for array in ("neuromag", "eeg64", "eeg19")}
        dense = {array: spaces[array] for array in ("neuromag", "eeg64")}
        cases = [f"{array}, {timing}" for array in dense for timing in ("overlapping", "in step")]
        tables = {
            "models": (["Model", *cases], recovery(dense)),
            "null": (["Test", "Rejections", "95% interval"], false_positives(spaces["neuromag"])),
            "noise": (["Sensors", "Median best goodness", "Accepted"], accepted_noise(spaces)),
        }
        results = [show(*tables[key]) for key in sys.argv[1:] or tables]
    return not all(results)


if __name__ == "__main__":
    sys.exit(main())
