"""The yardstick that lets costs carry over between machines."""

import time

import numpy as np
from threadpoolctl import threadpool_limits

__all__ = ["gemm_rate"]


def gemm_rate() -> float:
    """The best of several one-thread float64 matrix products, in GFLOP a CPU second."""
    size, best = 1024, np.inf
    matrix, product = np.ones((size, size)), np.empty((size, size))
    with threadpool_limits(1):
        for _ in range(8):
            start = time.process_time()
            np.matmul(matrix, matrix, out=product)
            best = min(best, time.process_time() - start)
    return float(2e-9 * size**3 / best)
