"""The study that both sides analyse, and the template's anatomy as files that MNE reads."""

from dataclasses import dataclass, replace
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF

from bids_app.anatomy.forward.conductor import ArrayCache
from bids_app.anatomy.templates.cortex import FULL, template_cortex
from bids_app.anatomy.templates.fsaverage import template_head
from bids_app.numerics.blocks import map_blocks
from bids_app.simulation.signals import simulate_run
from bids_app.simulation.study import Rhythm
from bids_app.simulation.writing import describe_study
from validation.harness import PAPER

_BETA = Rhythm((-40, -16, 60), 0.47, ("touch",), width=0.08, frequency=16)
_STUDY = replace(
    PAPER,
    responses=(*PAPER.responses, _BETA),
    window=(-0.26, 1.76),  # the wavelets then support the paper's 88 times
    position_spread=8.0,
    latency_spread=0.01,
)
_HEAD_SHIFT = 0.004  # m, at most, along each axis


@dataclass(frozen=True)
class Size:
    participants: int = 14
    trials: int = 100
    sources: int = FULL

    @property
    def permutations(self) -> int:
        return int(2 ** (self.participants - 1))


def write_epochs(size: Size, root: Path, cache: ArrayCache, threads: int) -> None:
    """Each head lies elsewhere in the helmet, so that no two share a forward model."""
    shifts = np.random.default_rng(0).uniform(-_HEAD_SHIFT, _HEAD_SHIFT, (size.participants, 3))
    study = replace(_STUDY, participants=size.participants, trials={"touch": size.trials})

    def write(block: slice) -> None:
        index, label, shift = block.start, study.labels[block.start], shifts[block.start]
        run = simulate_run(replace(study, head_movement=tuple(shift)), cache, index, run=1)
        folder = root / f"sub-{label}" / "meg"
        folder.mkdir(parents=True)
        run.epochs().save(folder / f"sub-{label}_task-touch_epo.fif")

    map_blocks(write, size.participants, 1, threads)
    describe_study(root, raw=False)


def write_anatomy(size: Size, folder: Path) -> None:
    head, surfaces = template_head(), folder / "fsaverage" / "surf"
    surfaces.mkdir(parents=True)
    for side, mesh in zip(("lh", "rh"), template_cortex(size.sources).hemispheres, strict=True):
        mne.write_surface(surfaces / f"{side}.white", 1000 * mesh.points, mesh.triangles)
    sources = mne.setup_source_space("fsaverage", "all", subjects_dir=folder, add_dist=False)
    for hemisphere in sources:  # every vertex is a source, so the whole mesh gives the adjacency
        hemisphere.update(use_tris=hemisphere["tris"], nuse_tri=hemisphere["ntri"])
    sources.save(folder / "template-src.fif")
    points, triangles = head.inner_skull.points, head.inner_skull.triangles
    skull = {"rr": points.copy(), "np": len(points), "tris": triangles, "ntri": len(triangles)}
    skull |= {"id": FIFF.FIFFV_BEM_SURF_ID_BRAIN, "sigma": 0.3, "coord_frame": FIFF.FIFFV_COORD_MRI}
    mne.write_bem_surfaces(folder / "template-bem.fif", mne.surface.complete_surface_info(skull))
    mne.write_trans(folder / "template-trans.fif", mne.Transform("head", "mri", head.head_to_mri))
