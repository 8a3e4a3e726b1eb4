"""Slow, literal forms of the permutation tests, and data to run them on."""

import numpy as np
import statsmodels.api as sm
import tfce as peer
from scipy import ndimage, sparse


def smooth_noise(generator, shape, adjacency, passes=3, width=1.5):
    """Of unit variance; `shape` is (subjects, ..., vertices)."""
    links = sparse.csr_array(adjacency != 0) + sparse.eye_array(shape[-1])
    mean = (links / links.sum(axis=1)[:, None]).tocsr().astype(np.float32)
    values = generator.standard_normal((shape[-1], int(np.prod(shape[:-1]))), np.float32)
    for _ in range(passes):
        values = mean @ values
    values = np.ascontiguousarray(values.T).reshape(shape)
    values = ndimage.gaussian_filter(values, width, axes=range(1, len(shape) - 1))
    return values / values.std()


def chain(n):
    return sparse.diags_array([np.ones(n - 1)] * 2, offsets=[-1, 1], shape=(n, n))


def whole_graph(adjacency, *lengths):
    """Over the flattened (*lengths, vertices)."""
    graph = sparse.csr_array(adjacency).astype(float)
    for length in reversed(lengths):
        graph = sparse.csr_array(sparse.kronsum(graph, chain(length)))
    graph.eliminate_zeros()
    return graph


def peer_tfce(stat, adjacency, **powers):
    graph = whole_graph(adjacency, len(stat))
    return peer.tfce(np.nan_to_num(stat).ravel(), adjacency=graph, **powers).reshape(stat.shape)


def literal_t(x, effect=None, nuisance=None):
    """The t of the tested column at each point, by statsmodels."""
    columns = [np.ones(len(x))] if effect is None else [effect, np.ones(len(x))]
    model = np.column_stack(columns + ([] if nuisance is None else [nuisance - nuisance.mean(0)]))
    t = [sm.OLS(y, model.astype(float)).fit().tvalues[0] for y in x.reshape(len(x), -1).T]
    return np.reshape(t, x.shape[1:])


def freedman_lane_t(x, effect, nuisance, rearrange):
    """Fit the nuisance, rearrange the residuals, add the fit back, and fit the whole model."""
    n, y = len(x), x.reshape(len(x), -1).astype(float)
    reduced = np.ones((n, 0 if effect is None else 1))
    if nuisance is not None:
        reduced = np.column_stack([reduced, nuisance - nuisance.mean(0)])
    fit = reduced @ np.linalg.pinv(reduced) @ y
    y = fit + rearrange(y - fit)
    model = np.column_stack([np.ones(n) if effect is None else effect, reduced])
    beta = np.linalg.pinv(model) @ y
    variance = np.sum((y - model @ beta) ** 2, axis=0) / (n - model.shape[1])
    t = beta[0] / np.sqrt(variance * np.linalg.inv(model.T @ model)[0, 0])
    return t.reshape(x.shape[1:])
