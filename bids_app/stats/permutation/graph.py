"""The neighbourhood of vertices or channels, as the compiled loops want it."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee


def neighbourhood(adjacency: Any, n_vertices: int) -> sparse.csr_array:
    """Symmetric and without a diagonal, whichever triangle and format it came in."""
    shape = np.shape(adjacency)
    if shape != (n_vertices, n_vertices):
        raise ValueError(
            f"adjacency must have shape ({n_vertices}, {n_vertices}), for the data's last axis, "
            f"got {shape}"
        )
    linked = sparse.csr_array(adjacency) != 0
    upper = sparse.triu(linked + linked.T, k=1)
    graph = sparse.csr_array(upper + upper.T)
    graph.indptr, graph.indices = graph.indptr.astype(np.int32), graph.indices.astype(np.int32)
    return graph


def locality_order(graph: sparse.csr_array) -> np.ndarray:
    """An order of the vertices that keeps neighbours near each other in memory."""
    return reverse_cuthill_mckee(graph, symmetric_mode=True)


def renumbered(graph: sparse.csr_array, order: np.ndarray) -> sparse.csr_array:
    return neighbourhood(graph[order][:, order], len(order))
