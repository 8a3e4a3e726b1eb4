"""MFT of one sample, formula by formula."""

import numpy as np


def solve(gain, prior, b, lambda2, p, steps):
    """The current (sources, 3), and the function that gives any current's objective."""
    rank = gain.shape[2]
    g = gain.reshape(-1, rank).T.astype(float)
    power = np.sum(gain.astype(float) ** 2, axis=(1, 2))
    w = prior * rank / (prior @ power)

    def linear(d):
        rooted = g * np.repeat(np.sqrt(d), 3)
        dual = np.linalg.solve(rooted @ rooted.T + lambda2 * np.eye(rank), b)
        return d[:, None] * (dual @ g).reshape(-1, 3)

    j = linear(w)
    epsilon = 1e-6 * np.max(np.linalg.norm(j, axis=1) / np.sqrt(w))

    def squares(j):
        return np.sum(j**2, axis=1) / w + epsilon**2

    c = rank / np.sum(power * w * squares(j) ** ((p + 1) / 2))
    for _ in range(steps if p >= 0 else 0):
        j = linear(c * w * squares(j) ** ((p + 1) / 2))

    def objective(j):
        phi = np.log(squares(j)) if p else 2 * np.sqrt(squares(j))
        return np.sum((b - g @ j.ravel()) ** 2) + lambda2 / c * phi.sum()

    objective.penalties = 2 * lambda2 / c / np.sqrt(w)  # of each source's |j|, for p = 0
    return j, objective
