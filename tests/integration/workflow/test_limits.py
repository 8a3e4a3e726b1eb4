"""What is too much is refused before any work."""

import re

import pytest

from bids_app.workflow.execution.memory import GB
from tests.support.studies import only


def test_events_with_a_name_each_are_refused_before_any_work(dataset, cortistat, out):
    data = dataset("raw")
    rows = "".join(f"1.0\t0\t{name}\n" for name in map("n{}".format, range(1001)))
    only(data, "**/*_events.tsv").write_text(f"onset\tduration\ttrial_type\n{rows}")
    cortistat(data, "participant").fails(64, "1,001 conditions", "epochs.conditions")
    assert not out.exists()


def test_what_cannot_fit_is_refused_before_anything_is_written(dataset, cortistat, out):
    data = dataset(participants=2, trials={"touch": 6})
    fine = ["anatomy.sources=20484", "ersp.time_step=0.0001"]
    for flags in ([], ["--dry-run"]):
        cortistat(
            data, "participant", "--mem-gb", 4, *flags, settings=fine, analyses=["ersp"]
        ).fails(64, "sub-01", "sub-02", "GB for ersp", "Raise --mem-gb", "ersp.time_step")
    assert not out.exists()
    refused = cortistat(data, "participant", "--mem-gb", 0.7)
    enough = re.search(r"Raise --mem-gb to ([\d.]+\d|\d)", refused.err)[1]
    assert (
        "1 worker"
        in cortistat(data, "participant", "--mem-gb", enough, "--nprocs", 2).succeeds().out
    )
    cortistat(data, "group", "--mem-gb", 0.3).fails(64, "Raise --mem-gb")
    assert not (out / "group").exists()


@pytest.mark.parametrize(
    ("analysis", "larger", "array"),
    [  # the bytes of one array that the step cannot do without
        ("activation", ["epochs.resample=50000"], 4 * 20_000 * 20484),
        ("ersp", ["ersp.time_step=0.0001"], 8 * 7000 * 20484),
        ("regression", ["regression.time_step=0.0001", "regression.frequency_step=0.03"], 3e9),
        ("components", ["components.rate=false", "epochs.resample=100000"], 4 * 40 * 63 * 1e5),
        ("dipoles", ["epochs.resample=100000"], 4 * 40 * 64 * 1e5),
        (
            "tomography",
            ["epochs.resample=50000", "tomography.integration=1e-5"],
            12 * 15_000 * 5000,
        ),
        ("networks", ["networks.parcels=400", "networks.simulation.uncoupled=9000"], 4 * 8e4 * 9e3),
    ],
)
def test_estimates_follow_the_settings(dataset, cortistat, analysis, larger, array):
    data = dataset("raw")

    def estimate(*settings):
        flags = ["--dry-run", "--mem-gb", 1000]
        printed = cortistat(data, "participant", *flags, settings=settings, analyses=[analysis]).out
        return GB * float(re.search(r"Memory: up to ([\d.]+) GB", printed)[1])

    assert estimate() < 1.5 * GB
    assert estimate("anatomy.sources=20484", *larger) > max(1.5 * GB, array)
