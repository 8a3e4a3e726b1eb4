"""Runs in different head positions."""

from tests.support.studies import load, localisation_error, record


def test_each_head_position_gets_its_own_forward_model(dataset, cortistat, out, tmp_path):
    data = dataset(array="ctf151", runs=3, head_movement=(0, 0.012, -0.009))
    cortistat(data, "participant", coarse=False, settings=["anatomy.sources=5124"]).succeeds()
    head = record(out, "head")
    assert head["Summary"]["position_of_run"] == [0, 1, 2]
    assert "30.0 mm" in head["Remarks"][0]
    pooled = tmp_path / "pooled"
    settings = ["anatomy.sources=5124", "anatomy.head_position_tolerance=0.05"]
    cortistat(data, "participant", settings=settings, output=pooled).succeeds()
    error = localisation_error(load(out, "amplitude"))
    assert error < 8
    assert localisation_error(load(pooled, "amplitude")) > 8
