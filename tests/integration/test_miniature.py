"""One small study through all seven analyses at both levels: the study of `make test`."""

import re
from dataclasses import replace
from types import SimpleNamespace

import pytest

from bids_app.analyses import ANALYSES
from bids_app.anatomy.templates.volume import brain_grid
from bids_app.simulation import demo
from tests.support.miniature import PARTICIPANTS

SHARED = {
    *("Evoked responses", "Whitening", "Methods", "Parcel power", "Regression: muscle check"),
    *("Activation: hand", "Activation: foot", "Activation: hand vs foot"),
    *("ERSP: hand", "ERSP: foot", "Components: hand", "Components: foot"),
    *("Dipoles: early, 60 to 140 ms", "Dipoles: touch, 60 to 140 ms"),
    *("Tomography: hand", "Tomography: foot"),
}
SECTIONS = {
    "sub-01": {
        *("Trials", "States", "Coregistration", "Regression", "Tomography: regions and peaks"),
        *("Connectivity", "Parcel operators"),
    },
    "group": {
        *("Regression: previous(hand)", "Gating: foot", "Tomography: regions"),
        "Tomography: ANOVA of hand area, early",
        "Tomography: ANOVA of strongest sensor, early",
        *("Consistent networks", "Quiet vs active", "Split cohort", "Mean connectivity"),
    },
}


@pytest.fixture(scope="module")
def recovered(miniature):
    """For each analysis, the rows of the demo's table: mm from the truth, and the result."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(demo, "STUDY", replace(demo.STUDY, participants=PARTICIPANTS))
        patch.setattr(demo, "brain_grid", lambda _: brain_grid(0.012))
        table = demo.compare_with_truth(miniature)
    return {
        name: [
            SimpleNamespace(distance=int(away.split()[0]), result=result)
            for analysis, _, _, away, result in table
            if analysis == name
        ]
        for name in ANALYSES
    }


def numbers(row):
    return [float(number) for number in re.findall(r"\d[\d.e-]*", row.result)]


def test_activation_finds_three_responses_in_everyone(recovered):
    assert [row.result for row in recovered["activation"]] == ["at least 6"] * 3
    assert all(row.distance < 15 for row in recovered["activation"])


def test_ersp_finds_the_beta_burst(recovered):
    (burst,) = recovered["ersp"]
    time, p = numbers(burst)
    assert burst.distance < 20 and time == pytest.approx(500, abs=80) and p < 0.05


def test_regression_finds_the_effect_of_the_previous_trial(recovered):
    (effect,) = recovered["regression"]
    frequency, time, p = numbers(effect)
    assert effect.distance < 30  # t-values are ratios, which favour deep sources
    assert frequency == pytest.approx(22, abs=3) and time == pytest.approx(470, abs=80)
    assert p < 0.05


def test_components_find_the_gating_ratio(recovered):
    (cluster,) = recovered["components"]
    assert cluster.distance < 40  # so does dSPM, and the sources are few
    assert numbers(cluster)[0] == pytest.approx(0.6, abs=0.15)


def test_networks_find_each_states_edge(recovered):
    assert [(row.distance, row.result) for row in recovered["networks"]] == [
        (0, "quiet, theta, in 100%"),
        (0, "active, alpha, in 100%"),
    ]


def test_dipoles_tell_the_hand_from_the_foot(recovered):
    (fit,) = recovered["dipoles"]
    apart, p = numbers(fit)
    assert fit.distance < 10 and apart == pytest.approx(38, abs=5) and p < 0.01


def test_tomography_finds_the_hands_response_and_its_size(recovered):
    (response,) = recovered["tomography"]
    moment, p = numbers(response)
    assert response.distance < 15 and moment == pytest.approx(60, rel=0.3) and p < 0.01


@pytest.mark.parametrize("report", SECTIONS)
def test_every_section_is_drawn(miniature, report):
    page = (miniature / f"{report}.html").read_text("utf-8")
    assert "could not be drawn" not in page
    titles = {title.strip() for title in re.findall("<h2>([^<]*)", page)}
    assert titles >= SHARED | SECTIONS[report]
