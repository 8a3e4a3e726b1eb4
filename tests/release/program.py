"""A user's program: it calls every public function of b218ba0 with every argument.

It runs under that release and under today's code, and so imports public names only.
"""

import dataclasses
import inspect
import tempfile

import numpy as np
from scipy import sparse

import bids_app
from bids_app import stats


def calls():
    """(function, positional arguments, keyword arguments): by the defaults, and with all others."""
    rng = np.random.default_rng(0)
    adjacency = sparse.diags([np.ones(11), np.ones(11)], [-1, 1]).tocsr()
    x = rng.normal(0.6, 1, (12, 5, 12))
    trials, kernel = rng.normal(0.2, 1, (20, 6, 4)), rng.normal(size=(7, 3, 6))
    groups, age = np.repeat([1, 0], 6), rng.normal(size=12)
    matrices = rng.random((12, 10, 10)) + np.outer(*2 * [np.arange(10) < 4])
    matrices += matrices.transpose(0, 2, 1)
    maps = np.tile(rng.random((4, 40)) ** 4, (6, 1)) + 0.1 * rng.random((24, 40))
    courses = np.tile(rng.normal(size=(4, 30)), (6, 1)) + 0.2 * rng.normal(size=(24, 30))
    design = {"effect": groups, "nuisance": age}
    drawn = {"n_permutations": 50, "seed": 3}
    engine = {"n_jobs": 2, "progress": lambda null, total: None, "resume": ()}
    engine |= {"scratch": tempfile.TemporaryFile, **drawn, **design}
    powers, rule = {"extent_power": 1, "height_power": 3}, {"k": 0.2, "q": 0.1, "rule": "neonets"}
    clustering = {"max_lag": 2, "spatial_weight": 0.5, "threshold": 0.6, "min_share": 0.5}
    clustering |= {"n_jobs": 2, "scratch": tempfile.TemporaryFile}
    for name, positional, keywords in (
        ("cluster_components", (maps, courses, np.repeat(np.arange(6), 4)), clustering),
        ("cluster_test", (x, adjacency), {"threshold": 0.2, "mass": "logp", **engine}),
        ("consistent_network", (matrices,), rule),
        ("density_test", (matrices[:6], matrices[6:]), {"paired": True, **rule, **drawn}),
        ("hotelling_test", (trials, kernel), {"other": trials[::2] ** 2, "n_jobs": 2}),
        ("location_test", (x[:, 0, :3],), design),
        ("locking_test", (trials,), drawn),
        ("partial_conjunction", (rng.random((6, 30)) ** 4,), {"q": 0.2}),
        ("partial_spearman", (x[:, 0, 0], x[:, 0, 1]), {"covariates": age}),
        (
            "repeated_anova",
            (x[:, :3, :2], ["a", "b"]),
            {"between": {"group": groups[:, None] - 0.5}, "nuisance": age[:, None]},
        ),
        ("tfce", (x[0], adjacency), powers),
        ("tfce_test", (x, adjacency), powers | engine),
    ):
        yield name, positional, {}
        yield name, positional, keywords


def answers():
    """Every number that the calls return, by a path such as 'tfce_test(0).p'."""
    numbers = {}
    for name, positional, keywords in calls():
        result = getattr(stats, name)(*positional, **keywords)
        numbers |= _flattened(f"{name}({len(keywords)})", result)
    return numbers


def _flattened(path, value):
    if dataclasses.is_dataclass(value):
        parts = {
            f".{field.name}": getattr(value, field.name) for field in dataclasses.fields(value)
        }
    elif isinstance(value, list | tuple):
        parts = {f"[{index}]": item for index, item in enumerate(value)}
    else:
        return {path: value}
    return {k: v for part, item in parts.items() for k, v in _flattened(path + part, item).items()}


def signatures():
    """The name, kind and default of each parameter of each public function and class."""
    public = {name: getattr(stats, name) for name in stats.__all__}
    return {
        name: [
            (p.name, p.kind.name, None if p.default is p.empty else repr(p.default))
            for p in inspect.signature(function).parameters.values()
        ]
        for name, function in (public | {"read_map": bids_app.read_map}).items()
    }


def maps_in(output):
    """Each file of a map in an output folder, as `read_map` gives it."""
    paths = sorted(output.glob("**/*_statmap.*i*"))
    estimates = ((path, bids_app.read_map(path)) for path in paths)
    return {
        path.relative_to(output).as_posix(): (type(e).__name__, e.times, e.vertices, e.data)
        for path, e in estimates
    }
