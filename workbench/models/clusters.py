"""The middle of a sandwich covariance, for rows that move together."""

import numpy as np

from workbench.models.design import Block, Design

_CLUSTER_ENTRIES = 10_000_000  # scores by cluster are summed this many at a time


def cluster_products(blocks: list[Block], scores: np.ndarray, cluster: np.ndarray) -> np.ndarray:
    """Σ ssᵀ over the clusters' scores s, times G / (G - 1) for G clusters."""
    n_clusters, size = int(cluster.max()) + 1, sum(block.basis.shape[1] for block in blocks)
    result, batch = np.zeros((size, size)), max(_CLUSTER_ENTRIES // size, 1)
    for first in range(0, n_clusters, batch):
        rows = np.flatnonzero((cluster >= first) & (cluster < first + batch))
        design = Design([block.take(rows) for block in blocks], len(rows))
        sums = design.by_group(scores[rows], cluster[rows] - first, min(batch, n_clusters - first))
        result += sums.T @ sums
    return result * n_clusters / (n_clusters - 1)
