"""`dipoles` from the command line."""

import html
from dataclasses import replace
from types import SimpleNamespace

import mne
import numpy as np
import pingouin
import pytest
from mne.transforms import apply_trans

from bids_app.analyses.dipoles.analysis import ANALYSIS
from bids_app.analyses.dipoles.participant import step as dipoles_participant
from bids_app.analyses.dipoles.settings import DipolesSettings
from bids_app.analyses.tomography.summary import RegionSummary
from bids_app.anatomy.templates.fsaverage import template_head
from bids_app.report.figures.sensors import fit_figure
from bids_app.simulation.study import Response
from tests.support.notes import remarked
from tests.support.studies import assert_valid_derivative, only, read_tsv, record
from validation.references import mne_python

XYZ, HEAD = [*"xyz"], ["head_x", "head_y", "head_z"]
HAND = Response((-42, -26, 54), 0.1, ("hand", "again"), amplitude=150e-9)
FOOT = Response((-8, -38, 68), 0.1, ("foot",), amplitude=150e-9)
SHORT = {"trials": {"hand": 12, "foot": 12}, "responses": (HAND, FOOT), "window": (-0.25, 0.3)}
EARLY = "dipoles.windows={early=[0.09,0.11]}"


def table(folder, suffix):
    return read_tsv(folder, f"**/*desc-dipoles_{suffix}.tsv")


def model(*dipoles, more=""):
    return f"dipoles.models={{m={{window=[0.08,0.12],dipoles=[{','.join(dipoles)}]{more}}}}}"


def error_of(row, planted):
    """In head coordinates, which the fit of the template does not shift."""
    to_head = np.linalg.inv(template_head().head_to_mri)
    expected = 1000 * apply_trans(to_head, planted.position / 1000)
    return np.linalg.norm(row[HEAD].to_numpy(float) - expected)


@pytest.fixture
def dipoles(cortistat):
    def run(data, *settings, level="participant"):
        return cortistat(data, level, settings=settings, analyses=["dipoles"])

    return run


@pytest.mark.drawn("dipoles", pixels=False)
def test_a_hand_and_foot_study_from_averages(dataset, dipoles, out):
    data = dataset(
        "averages",
        participants=9,
        trials={"hand": 20, "foot": 20, "again": 20},
        responses=(replace(HAND, responders=8), replace(FOOT, responders=8)),
        columns={"site": [*"ababababa"]},
        window=(-0.4, 0.3),
    )
    pair = model("{name='h',near=[-42,-26,54]}", "{name='f',near=[-8,-38,68]}", more=",at_least=2")
    dipoles(data, EARLY, pair).succeeds()
    contrasts = "dipoles.contrasts=[['hand','foot'],['hand','again']]"
    finished = dipoles(data, contrasts, "group.by=site", level="group").succeeds()
    assert "'early' of hand, below the goodness limit" in finished.warned("left-out-for-fit")

    members = table(out / "group", "members")
    assert set(members.participant_id[members.status != "accepted"]) == {"sub-09"}
    assert table(out / "sub-09", "waveforms").moment.isna().all()
    single = members.query("fit == 'early' and status == 'accepted'").groupby("condition")
    hand, foot = single.get_group("hand"), single.get_group("foot")
    # Fitting the template to these electrodes moves it 5 mm from the head that was simulated.
    assert error_of(hand[HEAD].mean(), HAND) < 5
    assert error_of(foot[HEAD].mean(), FOOT) < 5

    tests = table(out / "group", "tests").query("measure == 'location'")
    tests = tests.set_index(["fit", "condition", "test"]).sort_index().loc["early"]
    apart, expected = tests.loc["hand vs foot", "all"], HAND.position - FOOT.position
    joint = pingouin.multivariate_ttest(hand[XYZ], foot[XYZ], paired=True).iloc[0]
    np.testing.assert_allclose([apart.statistic, apart.p], joint.iloc[[0, -1]], rtol=1e-6)
    assert (apart.n, apart.p < 1e-4) == (8, True)
    assert apart.effect == pytest.approx(np.linalg.norm(expected), abs=3)
    assert tests.p["hand vs again", "all"] > 0.05
    assert tests.p["hand", "a vs b"] > 0.05

    waves = table(out / "group", "waveforms").query("fit == 'm' and test == 'all'")
    peak = waves.query("time == 0.1").set_index(["dipole", "condition"])
    assert peak.effect["h", "hand vs foot"] == pytest.approx(150, rel=0.15)
    assert peak.effect["f", "hand vs foot"] == pytest.approx(-150, rel=0.15)
    assert peak.p["h", "hand vs foot"] == 1 / 128
    assert waves.query("condition == 'hand vs again'").p.min() > 0.05

    page = html.unescape((out / "group.html").read_text("utf-8"))
    assert "Location of early, hand vs foot: differs by" in page
    assert "Location of early, hand vs again: no evidence of a difference" in page
    assert "Dipole early of hand: in 8 of 9 participants" in page
    assert "32 of 36 fits were accepted" in page
    assert "Dipole early of foot: 1" in (out / "sub-01.html").read_text("utf-8")
    assert_valid_derivative(out)


def test_it_runs_without_settings_and_a_group_of_one_has_no_tests(dataset, dipoles, out):
    data = dataset(**SHORT)
    dipoles(data).succeeds()
    assert "0 and 300 ms" in remarked(record(out, "dipoles"), "usual-dipole-window")
    dipole = table(out, "dipoles").set_index("condition")
    assert error_of(dipole.loc["hand"], HAND) < 5
    assert dipole.time["hand"] == pytest.approx(0.1, abs=0.011)
    assert dipole.moment["hand"] == pytest.approx(150, rel=0.2)
    assert (
        dipole.goodness["hand"] == table(out, "samples").query("condition == 'hand'").goodness.max()
    )
    finished = dipoles(data, "dipoles.contrasts=[['hand','foot']]", level="group").succeeds()
    assert "'response, hand vs foot'" in finished.warned("no-location-test")
    assert table(out / "group", "tests").empty
    dipoles(data, "dipoles.contrasts=[['hand','fot']]", level="group").fails(64, "'foot'?")


def test_each_head_position_has_its_own_lead_field(dataset, dipoles, out):
    moved = {"array": "ctf151", "meg_model": "sphere", "runs": 2, "head_movement": (0, 0.02, 0)}
    data, errors = dataset(**SHORT | moved), []
    for tolerance in (0.001, 0.05):
        shared = f"anatomy.head_position_tolerance={tolerance}"
        dipoles(data, EARLY, "anatomy.meg_model=sphere", shared).succeeds()
        dipole = table(out, "dipoles").set_index("condition").loc["hand"]
        errors.append(error_of(dipole, HAND))
    assert errors[0] < 2 < 6 < errors[1]
    assert dipole.directions == 2


def test_a_subset_after_a_maxwell_filter_does_not_see_the_other_hemisphere(dataset, dipoles, out):
    other = Response((52, -26, 22), 0.1, ("hand",), amplitude=200e-9)
    both = {"array": "neuromag", "meg_model": "sphere", "meg_rank": 70, "responses": (HAND, other)}
    data = dataset(**SHORT | both | {"trials": {"hand": 20}})
    dipoles(data, EARLY, "anatomy.meg_model=sphere").succeeds()
    assert table(out, "dipoles").status[0] == "below the goodness limit"
    left = "dipoles.sensors=['Left-parietal','left-temporal','Left-frontal']"
    dipoles(data, EARLY, "anatomy.meg_model=sphere", left).succeeds()
    dipole = table(out, "dipoles").iloc[0]
    assert dipole.status == "accepted"
    assert error_of(dipole, HAND) < 4
    measured, modelled = mne.read_evokeds(only(out, "**/*desc-dipoles_ave.fif"), proj=False)
    assert len(measured.info["bads"]) == np.sum(measured.data == 0) == 306 - 3 * 39
    assert mne_python.relative_error(modelled.data, measured.data) < 0.3
    assert len(fit_figure(measured.info, {"": np.c_[measured.data, modelled.data]}).axes) == 8


def test_dipoles_are_added_only_until_the_limit_and_apply_to_other_conditions(
    dataset, dipoles, out
):
    data = dataset(**SHORT | {"responses": (HAND, replace(FOOT, near=(52, -26, 22)))})
    dipoles(data, model("{name='a'}", "{name='b'}", "{name='c',mirrored=true}")).succeeds()
    (fit,) = record(out, "dipoles")["Summary"]["fits"]
    assert list(fit["steps"]) == ["a", "b"]
    assert fit["steps"]["a"] < 0.8 < fit["steps"]["b"]
    astray = model("{name='a',near=[-20,-50,25]}", "{name='b'}", more=",fit_on='hand'")
    assert "'a'" in dipoles(data, astray).succeeds().warned("dipole-strayed")
    (fit,) = record(out, "dipoles")["Summary"]["fits"]
    assert fit["applied"]["foot"] < 0.3 < 0.8 < fit["applied"]["hand"]
    assert set(table(out, "waveforms").condition) == {"hand", "foot"}
    finished = dipoles(data, "dipoles.contrasts=[['hand','foot']]", level="group").succeeds()
    assert "hand vs foot" in finished.warned("fitted-on-one-side")


def test_a_dipole_is_fixed_at_a_region_of_tomography(dataset, dipoles, out, monkeypatch):
    centres = {"S1": [-0.042, -0.029, 0.052], "V1": None}
    regions = {name: RegionSummary(centre=centre) for name, centre in centres.items()}
    tomography = SimpleNamespace(summary=SimpleNamespace(regions=regions))

    def with_regions(participant, *others):
        earlier = {"tomography": SimpleNamespace(typed=lambda _: tomography)}
        return dipoles_participant.run(replace(participant, earlier=earlier), *others)

    asked = {"models": {"m": {"window": [0, 1], "dipoles": [{"name": "a", "at": "S1"}]}}}
    assert DipolesSettings(**asked).builds_on == ("tomography",)
    monkeypatch.setattr(DipolesSettings, "builds_on", ())
    stand_in = replace(ANALYSIS, participant_step=with_regions)
    monkeypatch.setattr("bids_app.analyses.dipoles.analysis.ANALYSIS", stand_in)
    data = dataset(**SHORT)
    dipoles(data, model("{name='a',at='S1'}", more=",fit_on='hand'")).succeeds()
    dipole = table(out, "dipoles").iloc[0]
    assert [*dipole[XYZ], dipole.kind, dipole.status] == [-42, -29, 52, "fixed", "accepted"]
    finished = dipoles(data, model("{name='a',at='V1'}")).succeeds()
    assert "region not found: m of all (V1)" in finished.warned("fit-rejected")
    assert table(out, "dipoles")[XYZ].isna().all(axis=None)
    finished = dipoles(data, level="group").succeeds()
    assert "region not found: sub-01" in finished.warned("left-out-for-fit")
    dipoles(data, model("{name='a',at='s1'}")).fails(64, "tomography.regions", "'S1'?")


def test_mistakes_that_only_the_data_show(dataset, dipoles):
    data = dataset(**SHORT)
    dipoles(data, "dipoles.windows={a=[70,100]}").fails(64, "dipoles.windows.a", "in seconds")
    dipoles(data, "dipoles.sensors=['Czz']").fails(64, "dipoles.sensors", "'Cz'?")
    dipoles(data, "dipoles.sensors=['O*']").fails(65, "would fit any field")
    dipoles(data, model("{name='a',at=[0,0,150]}")).fails(64, "dipoles.models.m", "outside")
    dipoles(data, model("{name='a'}", more=",fit_on='hnd'")).fails(64, "m.fit_on", "'hand'?")
