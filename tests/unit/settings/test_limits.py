"""Limits on the settings."""

import re

import pytest

from bids_app.analyses import ANALYSES
from bids_app.analyses.regression.formula import parse_formula
from bids_app.errors import SettingsError
from bids_app.workflow.settings import resolve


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
