"""Limits on the settings, and on the memory."""

import os
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_app.analyses import ANALYSES
from bids_app.analyses.regression.formula import parse_formula
from bids_app.errors import SettingsError
from bids_app.workflow.execution import memory
from bids_app.workflow.execution.memory import GB, MemoryNeed, available_memory, share_out
from bids_app.workflow.settings import resolve
from tests.support.studies import only


def names(count):
    return [f"n{index}" for index in range(count)]


def pairs(count):
    return [[name, "other"] for name in names(count)]


def tables(value):
    return lambda count: dict.fromkeys(names(count), value)


# Each key with its limit, and a value of a given size.
LIMITS = [
    ("epochs.conditions", 1000, names),
    ("epochs.conditions", 1000, lambda size: "x" * size),
    ("dipoles.sensors", 1000, names),
    *(
        (f"{own}.contrasts", 1000, pairs)
        for own in ANALYSES
        if own not in ("components", "networks")
    ),
    *((f"group.{key}", 100, names) for key in ("levels", "covariates", "nuisance")),
    ("regression.correlate", 100, names),
    ("networks.states", 100, names),
    ("ersp.bands", 100, tables([8, 12])),
    ("networks.bands", 100, tables([8, 12])),
    ("dipoles.windows", 100, tables([0, 0.1])),
    ("dipoles.models", 100, tables({"window": [0, 0.1], "dipoles": [{"name": "a"}]})),
    ("tomography.windows", 100, tables([0, 0.1])),
    ("tomography.regions", 1000, tables({"localiser": "a"})),
    ("tomography.regions", 1000, lambda size: {"a": {"at": [size, 0, 0]}}),
    ("tomography.factors", 500, lambda size: {"a": names(size), "b": ["x", "y"]}),
    ("tomography.steps", 1000, int),
    ("epochs.window", 86_400, lambda size: [-size, 0]),
    ("epochs.resample", 100_000, int),
    ("filter.highpass", 1000, lambda size: 1 / size),
    ("ersp.frequencies", 2000, lambda size: [1, size]),
    ("regression.frequencies", 2000, lambda size: [1, size]),
    *(
        (f"{own}.permutations", 10**7, int)
        for own in ANALYSES
        if own not in ("activation", "tomography")
    ),
    ("components.starts", 1000, int),
    ("components.max_iterations", 100_000, int),
    ("networks.simulation.uncoupled", 10_000, int),
]


@pytest.mark.parametrize(("key", "limit", "of_size"), LIMITS, ids=[own[0] for own in LIMITS])
def test_a_setting_is_taken_up_to_its_limit_and_no_further(key, limit, of_size):
    def layer(value):
        for part in reversed(key.split(".")):
            value = {part: value}
        return "study.toml", value

    resolve(layer(of_size(limit)))
    with pytest.raises(SettingsError) as refused:
        resolve(layer(of_size(limit + 1)))
    assert key.split(".")[0] in refused.value.cause and len(refused.value.cause) < 500
    assert re.search("limit is|(less|greater) than or equal|at most", refused.value.cause)


def test_a_formula_is_refused_before_it_is_expanded(monkeypatch):
    assert len(parse_formula("*".join(names(8))).terms) == 256
    with pytest.raises(SettingsError, match="over 256 terms"):
        parse_formula("*".join(names(9)))
    monkeypatch.delattr("formulaic.Formula")
    many = "+".join(names(20))
    for text in ("*".join(names(60)), f"(({many})**4)**4", ":".join([f"({many})"] * 5)):
        with pytest.raises(SettingsError, match="over 256 terms"):
            parse_formula(text)


def test_events_with_a_name_each_are_refused_before_any_work(dataset, cortistat, out):
    data = dataset("raw")
    rows = "".join(f"1.0\t0\t{name}\n" for name in names(1001))
    only(data, "**/*_events.tsv").write_text(f"onset\tduration\ttrial_type\n{rows}")
    cortistat(data, "participant").fails(64, "1,001 conditions", "epochs.conditions")
    assert not out.exists()


@given(st.lists(st.floats(0.5, 8), min_size=1, max_size=9), st.integers(1, 16), st.floats(1, 40))
def test_whatever_runs_together_fits(sizes, cpus, budget):
    demands = [lambda threads, own=own: MemoryNeed(GB * (own + threads / 10), "a") for own in sizes]
    if GB * (max(sizes) + 0.1) > GB * budget:
        with pytest.raises(SettingsError, match="Raise --mem-gb"):
            share_out(demands, cpus, budget)
        return
    share = share_out(demands, cpus, budget)
    assert 1 <= share.workers * share.threads <= cpus
    assert (
        sum(sorted(sizes)[-share.workers :]) + share.workers * share.threads / 10 <= budget + 1e-9
    )
    if share.workers < min(cpus, len(sizes)):  # one more would not have fitted
        assert sum(own + 0.1 for own in sorted(sizes)[-share.workers - 1 :]) + 0.31 > budget


def test_without_the_flag_the_job_s_own_memory_counts(monkeypatch):
    demands = [lambda _: MemoryNeed(2 * GB, "sub-01", "ersp")] * 8
    monkeypatch.setattr(memory, "available_memory", lambda: 7 * GB)
    assert share_out(demands, 8, None).workers == 3
    monkeypatch.setattr(memory, "available_memory", lambda: GB)
    share = share_out(demands, 8, None)
    assert share.workers == 1 and "2 GB for ersp" in share.warning


@pytest.mark.parametrize(
    ("line", "file"),
    [("0::/job/step", "job/memory.max"), ("4:memory:/job/step", "memory/memory.limit_in_bytes")],
)
def test_the_limit_of_a_control_group_above_is_found(tmp_path, line, file):
    assert available_memory(tmp_path) == os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    files = {"sys/fs/cgroup/job/step/memory.max": "max", f"sys/fs/cgroup/{file}": "12345"}
    for name, text in (files | {"proc/self/cgroup": f"1:cpu:/\n{line}"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert available_memory(tmp_path) == 12345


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
