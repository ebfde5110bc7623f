"""The GHK simulator of t orthant probabilities, on fixed quasi-random points.

Each coordinate is drawn inside its limit, given the earlier ones, and the chances of being inside
are multiplied. The result is smooth in the parameters, and its derivatives are exact. The chapter
"Orthants in many dimensions" derives it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from votelab._core.arrays import Floats, matvec, vecmat
from votelab.multiparty._full.quadrature import Orthants
from votelab.multiparty._model.student import divisors

_CELLS = 16_000  # a batch this small stays in the processor's cache


class _Paths(NamedTuple):
    """A batch of orthants. All but the last two are coordinates by orthants by points."""

    uniform: Floats
    cut: Floats
    inside: Floats
    drawn: Floats
    share: Floats  # each point's part of its orthant's probability
    log_p: Floats


class Simulator:
    def __init__(self, orthants: int, size: int, points: int, rng: np.random.Generator) -> None:
        self._points = qmc.Sobol(size, seed=rng).random(points).T + 2.0**-32
        # Each orthant shifts the points, so that errors cancel across districts.
        self._shifts = rng.random((size - 1, orthants, 1))

    def _batches(
        self, limits: Floats, factor: Floats, divisor: Floats
    ) -> Iterator[tuple[slice, _Paths]]:
        batch = max(1, _CELLS // len(divisor))
        for start in range(0, len(limits), batch):
            rows = slice(start, start + batch)
            # Shift, wrap round at 1, and fold at a half. Folding makes the integrand periodic, so
            # that a shift costs no accuracy.
            uniform = np.abs(
                np.abs(2 * self._points[1:, None] + 2 * (self._shifts[:, rows] - 1)) - 1
            )
            uniform.clip(1e-12, 1 - 1e-12, out=uniform)
            yield rows, _forwards(limits[rows], factor[rows], divisor, uniform)

    def log_p(self, limits: Floats, scatter: Floats, nu: float) -> Floats:
        """The log probabilities alone, in half the time."""
        factor, divisor = np.linalg.cholesky(scatter).astype(float), divisors(self._points[0], nu)
        return np.concatenate([paths.log_p for _, paths in self._batches(limits, factor, divisor)])

    def __call__(self, limits: Floats, scatter: Floats, nu: float) -> Orthants:
        divisor, slope = divisors(self._points[0], nu), np.zeros(self._points.shape[1])
        if np.isfinite(nu):
            above, below = (divisors(self._points[0], nu * step) for step in (1.0001, 0.9999))
            slope = (above - below) / (2e-4 * nu)
        factor, parts = np.linalg.cholesky(scatter).astype(float), []
        for rows, paths in self._batches(limits, factor, divisor):
            pull, by_factor = _backwards(paths, factor[rows])
            by_nu = np.vecdot(limits[rows], (pull @ slope).T)
            parts.append((paths.log_p, (pull @ divisor).T, by_factor, by_nu))
        log_p, by_limits, by_factor, by_nu = map(np.concatenate, zip(*parts, strict=True))
        # From slopes by the Cholesky factor to slopes by the matrix itself.
        inner = np.tril(factor.mT @ by_factor) * (1 - np.eye(limits.shape[1]) / 2)
        inverse = np.linalg.inv(factor)
        by_scatter = inverse.mT @ inner @ inverse
        return log_p, by_limits, (by_scatter + by_scatter.mT) / 2, by_nu


def _forwards(limits: Floats, factor: Floats, divisor: Floats, uniform: Floats) -> _Paths:
    count, size = limits.shape
    scales = factor.diagonal(0, 1, 2)
    limits, factor = limits / scales, factor / scales[..., None]
    cut, inside, drawn = np.empty((3, size, count, len(divisor)))
    for j in range(size):
        np.multiply(limits[:, j, None], divisor, out=cut[j])
        if j > 0:
            cut[j] -= vecmat(factor[:, j, :j], drawn[:j].swapaxes(0, 1))
        ndtr(np.maximum(cut[j], -35, out=cut[j]), out=inside[j])
        if j < size - 1:
            ndtri(uniform[j] * inside[j], out=drawn[j])
    share, top = inside.prod(axis=0), np.zeros(count)
    if share.max(axis=1).min() < 1e-250:  # logarithms are slower, but cannot underflow
        logs = np.log(inside).sum(axis=0)
        top = logs.max(axis=1)
        share = np.exp(logs - top[:, None])
    total = share.sum(axis=1)
    log_p = top + np.log(total / len(divisor))
    return _Paths(uniform, cut, inside, drawn, share / total[:, None], log_p)


def _backwards(paths: _Paths, factor: Floats) -> tuple[Floats, Floats]:
    """The chain rule. pull[j] is the derivative by the numerator of cut[j]."""
    uniform, cut, inside, drawn, share, _ = paths
    size, share = len(cut), share / np.sqrt(2 * np.pi)
    pull, by_factor = np.empty_like(cut), np.zeros_like(factor)
    for j in reversed(range(size)):
        by_inside = share / inside[j]
        if j < size - 1:
            by_drawn = vecmat(factor[:, j + 1 :, j], pull[j + 1 :].swapaxes(0, 1))
            by_inside -= by_drawn * uniform[j] * np.exp(0.5 * drawn[j] ** 2)
        np.multiply(by_inside, np.exp(-0.5 * cut[j] ** 2) / factor[:, j, j, None], out=pull[j])
        by_factor[:, j, :j] = -matvec(drawn[:j].swapaxes(0, 1), pull[j])
        by_factor[:, j, j] = -np.vecdot(pull[j], cut[j])
    return pull, by_factor
