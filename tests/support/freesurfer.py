"""FreeSurfer subjects with a known relation to fsaverage, as recon-all and MNE leave them."""

import json
from dataclasses import dataclass
from functools import cache

import mne
import nibabel
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans, rotation, translation
from scipy.spatial import ConvexHull

from bids_app.anatomy.templates.cortex import FULL, template_cortex, unit_spheres
from bids_app.anatomy.templates.fsaverage import template_head
from validation.simulation.heads import Misshape, digitised_info

ADULT = Misshape(size=0.95, width=1.05, flat=0.08)
POSE = translation(0.004, 0.022, -0.017) @ rotation(0.25, -0.04, 0.06)  # in the scanner
CENTRE = np.array([3.0, -21.0, 12.0])  # of the image, in the scanner's mm
SHELLS = ("outer_skin", "outer_skull", "inner_skull")


@dataclass(frozen=True)
class Person:
    shape: Misshape = ADULT
    layer: int = 642  # vertices in each BEM surface

    def place(self, mni):
        """In surface RAS (metres)."""
        return apply_trans(POSE, self.shape(mni))

    @property
    def head(self):
        return template_head(self.layer).mapped(self.place)

    @property
    def head_to_mri(self):
        return POSE @ self.shape.subject.head.head_to_mri

    @property
    def fiducials(self):
        info = self.info("eeg19")
        return apply_trans(self.head_to_mri, [point["r"] for point in info["dig"][:3]])

    def info(self, array, generator=None):
        return digitised_info(array, 100.0, self.shape, generator)

    def write(self, folder, shells=SHELLS, fiducials=False):
        for name in ("surf", "bem", "mri"):
            (folder / name).mkdir(parents=True)
        for side, white, sphere, triangles in _hemispheres():
            surfaces = {
                "white": 1000 * self.place(white),
                "sphere.reg": 100 * sphere,
                "sphere": 100 * apply_trans(rotation(0.3, 0.5, 0.1), sphere),
            }
            for name, points in surfaces.items():
                write_surface(folder / "surf" / f"{side}.{name}", points, triangles)
        for name, layer in zip(SHELLS, self.head.layers, strict=True):
            if name in shells:
                write_surface(folder / "bem" / f"{name}.surf", 1000 * layer.points, layer.triangles)
        affine = np.array([[-8, 0, 0, 128], [0, 0, 8, -128], [0, -8, 0, 128], [0, 0, 0, 1.0]])
        affine[:3, 3] += CENTRE
        nibabel.MGHImage(np.zeros((32, 32, 32), np.uint8), affine).to_filename(
            folder / "mri/T1.mgz"
        )
        if fiducials:
            points = [
                {"kind": FIFF.FIFFV_POINT_CARDINAL, "ident": number, "r": position}
                for number, position in enumerate(self.fiducials, start=1)
            ]
            mne.io.write_fiducials(folder / "bem" / f"{folder.name}-fiducials.fif", points, "mri")
        return folder

    def write_t1w(self, stem, names=("LPA", "NAS", "RPA")):
        """An oblique image with other voxels than FreeSurfer's, and its landmarks."""
        affine = translation(-90, -130, -100) @ rotation(0.1, 0, 0.05) @ np.diag([1.2, 1, 0.9, 1])
        stem.parent.mkdir(parents=True, exist_ok=True)
        nibabel.Nifti1Image(np.zeros((4, 4, 4), np.uint8), affine).to_filename(f"{stem}.nii.gz")
        voxels = apply_trans(np.linalg.inv(affine), 1000 * self.fiducials + CENTRE)
        landmarks = dict(zip(names, voxels.tolist(), strict=True))
        sidecar = stem.with_suffix(".json")
        sidecar.write_text(json.dumps({"AnatomicalLandmarkCoordinates": landmarks}))
        return sidecar


@cache
def _hemispheres():
    """With more vertices than fsaverage5, in another order."""
    generator, hemispheres = np.random.default_rng(0), []
    meshes = template_cortex(FULL).hemispheres
    for side, mesh, sphere in zip(("lh", "rh"), meshes, unit_spheres(), strict=True):
        some = mesh.triangles[::3]
        order = generator.permutation(len(sphere) + len(some))
        white, sphere = (np.r_[p, p[some].mean(axis=1)][order] for p in (mesh.points, sphere))
        sphere /= np.linalg.norm(sphere, axis=1, keepdims=True)
        hemispheres.append((side, white, sphere, outward_triangles(sphere)))
    return hemispheres


def outward_triangles(sphere):
    triangles = ConvexHull(sphere).simplices
    inward = np.linalg.det(sphere[triangles]) < 0
    triangles[inward] = triangles[inward, ::-1]
    return triangles


def write_surface(path, points, triangles):
    nibabel.freesurfer.write_geometry(path, points, triangles, "simulated")


def write_fsaverage(folder):
    """fsaverage5 under the name that MNE morphs from."""
    (folder / "surf").mkdir(parents=True)
    meshes = template_cortex(FULL).hemispheres
    for side, mesh, sphere in zip(("lh", "rh"), meshes, unit_spheres(), strict=True):
        write_surface(folder / "surf" / f"{side}.white", 1000 * mesh.points, mesh.triangles)
        for name in ("sphere", "sphere.reg"):
            write_surface(folder / "surf" / f"{side}.{name}", 100 * sphere, mesh.triangles)
    return folder
