"""Runs in different head positions."""

from tests.support.notes import remarked
from tests.support.studies import load, localisation_error, record


def test_each_head_position_gets_its_own_forward_model(shared_study, cortistat, out, tmp_path):
    data = shared_study(array="ctf151", runs=3, head_movement=(0, 0.012, -0.009))
    settings = ["anatomy.sources=5124", "activation.window=[0.1, 0.11]", "epochs.conditions=hand"]
    cortistat(data, "participant", coarse=False, settings=settings).succeeds()
    head = record(out, "head")
    assert head["Summary"]["position_of_run"] == [0, 1, 2]
    assert "30.0 mm" in remarked(head, "head-moved-between-runs")
    pooled = tmp_path / "pooled"
    settings.append("anatomy.head_position_tolerance=0.05")
    cortistat(data, "participant", settings=settings, output=pooled).succeeds()
    error = localisation_error(load(out, "amplitude", "hand"))
    assert error < 8
    assert localisation_error(load(pooled, "amplitude", "hand")) > 8
