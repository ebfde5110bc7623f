"""Equation 10's unbounded parameters for a scatter matrix, for any number of parties.

They are the log scales, then Fisher's z of each partial correlation given the earlier equations.
With two equations, that is the one ordinary correlation.
"""

from functools import cache

import numpy as np

from votelab._core.arrays import Floats, Ints


@cache
def pairs(size: int) -> tuple[Ints, Ints]:
    return np.tril_indices(size, -1)


def to_scatter(free: np.ndarray, size: int) -> np.ndarray:
    z = np.zeros((*free.shape[:-1], size, size), dtype=free.dtype)
    z[..., *pairs(size)] = free[..., size:]
    unexplained = np.cumprod(1 / np.cosh(z), axis=-1) * np.cosh(z)
    factor = (np.tanh(z) + np.eye(size)) * unexplained * np.exp(free[..., :size, None])
    return factor @ factor.mT


def from_scatter(scatter: Floats) -> Floats:
    scales = np.sqrt(np.diag(scatter))
    factor = np.linalg.cholesky(scatter) / scales[:, None]
    unexplained = np.sqrt(np.cumsum(factor[:, ::-1] ** 2, axis=1)[:, ::-1])
    below = pairs(len(scatter))
    return np.concatenate([np.log(scales), np.arctanh(factor[below] / unexplained[below])])


def with_derivatives(free: Floats, size: int) -> tuple[Floats, Floats]:
    """The matrix and its derivative by each parameter. A complex step has no rounding error."""
    stepped = to_scatter(free + 1e-30j * np.eye(len(free)), size)
    return stepped[0].real, stepped.imag * 1e30
