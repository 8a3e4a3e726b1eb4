"""Subjects from FreeSurfer's surfaces, whole or with parts missing."""

import mne
import numpy as np
import pytest

from bids_app.anatomy.templates.fsaverage import template_head
from bids_app.anatomy.templates.spaces import source_space
from bids_app.errors import DataError
from tests.support.freesurfer import Person, outward_triangles, write_surface
from tests.support.individuals import (
    CORTEX,
    PERSON,
    subject_in,
    write_subjects,
)
from tests.support.notes import warned


@pytest.fixture
def subjects(shared_folder):
    return shared_folder("freesurfer-subjects", write_subjects)


def test_sources_are_those_that_mne_morphs_from_fsaverage(subjects):
    group = mne.setup_source_space("fsaverage", "ico3", subjects_dir=subjects, add_dist=False)
    morphed = mne.morph_source_spaces(group, "sub-01", subjects_dir=subjects)
    theirs = np.concatenate([side["rr"][side["vertno"]] for side in morphed])
    subject, notes = subject_in(subjects / "sub-01")
    ours = subject.sources(source_space(1284))
    np.testing.assert_allclose(np.sort(ours, axis=0), np.sort(theirs, axis=0), atol=1e-6)
    np.testing.assert_allclose(ours, PERSON.place(CORTEX.positions), atol=1e-6)
    assert subject.skull == "whole" and not notes.warnings
    grid = source_space(0, 0.015)
    assert subject.head.depths(subject.sources(grid)).min() > 0.002
    gaps = np.linalg.norm(subject.sources(grid) - PERSON.place(grid.positions), axis=1)
    assert np.median(gaps) < 0.001


@pytest.mark.parametrize(
    ("shells", "skull", "said"),
    [
        ((), "none", "no inner skull and no scalp"),
        (("outer_skin",), "none", "no inner skull,"),
        (("inner_skull",), "inner", "no scalp"),
        (("inner_skull", "outer_skin"), "inner", ""),
    ],
)
def test_missing_bem_surfaces_are_approximated(shells, skull, said, tmp_path):
    subject, notes = subject_in(PERSON.write(tmp_path / "sub-01", shells))
    assert subject.skull == skull and bool(said) == bool(notes.warnings)
    assert said in warned(notes, "head-surfaces-missing")
    for ours, true in zip(subject.head.layers, PERSON.head.layers, strict=True):
        assert np.median(np.abs(true.project(ours.points).distances)) < 0.0015


def test_bem_surfaces_of_any_mesh_and_their_faults(tmp_path):
    folder = PERSON.write(tmp_path / "sub-01", [])
    fine = template_head(10242).inner_skull
    write_surface(folder / "bem/inner_skull.surf", 1000 * PERSON.place(fine.points), fine.triangles)
    inner = subject_in(folder)[0].head.inner_skull
    np.testing.assert_allclose(inner.points, Person(layer=2562).head.inner_skull.points, atol=1e-7)
    points = np.random.default_rng(0).standard_normal((3100, 3))
    points *= 100 / np.linalg.norm(points, axis=1, keepdims=True)
    triangles = outward_triangles(points)
    centre = 1000 * inner.points.mean(axis=0)
    for name, radius in {"inner_skull": 0.9, "outer_skull": 0.85, "outer_skin": 1}.items():
        write_surface(folder / f"bem/{name}.surf", centre + radius * points, triangles[:, ::-1])
    subject, notes = subject_in(folder)
    assert warned(notes, "outer-skull-unusable") and subject.skull == "inner"
    assert subject.head.inner_skull.volume == pytest.approx(4 / 3 * np.pi * 0.09**3, rel=0.01)
    write_surface(folder / "bem/inner_skull.surf", centre + 0.5 * points, triangles)
    with pytest.raises(DataError, match="of its cortex lies outside"):
        subject_in(folder)
