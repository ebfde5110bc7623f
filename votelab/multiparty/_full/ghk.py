"""The GHK simulator of t orthant probabilities, on fixed quasi-random points.

Each coordinate is drawn inside its limit, given the earlier ones, and the chances of being inside
are multiplied. The result is smooth in the parameters, and its derivatives are exact.
"""

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from votelab._core.arrays import Floats
from votelab.multiparty._full.quadrature import Orthants
from votelab.multiparty._model.student import divisors

_CELLS = 16_000  # a batch this small stays in the processor's cache


class Simulator:
    def __init__(self, orthants: int, size: int, points: int, rng: np.random.Generator) -> None:
        self._points = qmc.Sobol(size, seed=rng).random(points).T + 2.0**-32
        # Each orthant shifts the points, so that errors cancel across districts.
        self._shifts = rng.random((size - 1, orthants, 1))

    def __call__(self, limits: Floats, scatter: Floats, nu: float) -> Orthants:
        divisor, slope = divisors(self._points[0], nu), np.zeros(self._points.shape[1])
        if np.isfinite(nu):
            above, below = (divisors(self._points[0], nu * step) for step in (1.0001, 0.9999))
            slope = (above - below) / (2e-4 * nu)
        factor, batch = np.linalg.cholesky(scatter).astype(float), max(1, _CELLS // len(divisor))
        parts = []
        for start in range(0, len(limits), batch):
            rows = slice(start, start + batch)
            # Folding makes the integrand periodic, so that a shift costs no accuracy.
            uniform = np.abs(2 * ((self._points[1:, None] + self._shifts[:, rows]) % 1) - 1)
            uniform = uniform.clip(1e-12, 1 - 1e-12)
            parts.append(_batch(limits[rows], factor[rows], divisor, slope, uniform))
        log_p, by_limits, by_factor, by_nu = map(np.concatenate, zip(*parts, strict=True))
        inner = np.tril(factor.mT @ by_factor) * (1 - np.eye(limits.shape[1]) / 2)
        inverse = np.linalg.inv(factor)
        by_scatter = inverse.mT @ inner @ inverse
        return log_p, by_limits, (by_scatter + by_scatter.mT) / 2, by_nu


def _batch(
    limits: Floats, factor: Floats, divisor: Floats, slope: Floats, uniform: Floats
) -> Orthants:
    count, size = limits.shape
    cut, inside, drawn = np.zeros((3, size, count, len(divisor)))
    for j in range(size):
        earlier = np.einsum("tk,ktr->tr", factor[:, j, :j], drawn[:j])
        cut[j] = np.maximum((limits[:, j, None] * divisor - earlier) / factor[:, j, j, None], -35)
        inside[j] = ndtr(cut[j])
        if j < size - 1:
            drawn[j] = ndtri(uniform[j] * inside[j])
    logs = np.log(inside).sum(axis=0)
    top = logs.max(axis=1)
    share = np.exp(logs - top[:, None])
    total = share.sum(axis=1)
    share /= total[:, None]

    # The chain rule, backwards. pull[j] is the derivative by the numerator of cut[j].
    pull, by_factor = np.zeros_like(cut), np.zeros_like(factor)
    for j in reversed(range(size)):
        density = np.exp(-(cut[j] ** 2) / 2)
        by_cut = share * density / (inside[j] * np.sqrt(2 * np.pi))
        if j < size - 1:
            by_drawn = -np.einsum("tk,ktr->tr", factor[:, j + 1 :, j], pull[j + 1 :])
            by_cut += by_drawn * uniform[j] * density * np.exp(drawn[j] ** 2 / 2)
        pull[j] = by_cut / factor[:, j, j, None]
        by_factor[:, j, :j] = -np.einsum("tr,ktr->tk", pull[j], drawn[:j])
        by_factor[:, j, j] = -np.einsum("tr,tr->t", pull[j], cut[j])
    by_nu = (limits * (pull @ slope).T).sum(axis=1)
    return top + np.log(total / len(divisor)), (pull @ divisor).T, by_factor, by_nu
