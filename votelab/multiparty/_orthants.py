"""Orthant probabilities of the t: the chance that every coordinate lies below its limit.

One dimension has a closed form, two take a quadrature that is accurate in the tails, and more are
simulated by GHK. Each method takes a stack of orthants, and returns their log probabilities with
the derivatives of those by the limits, by the scatter matrix and by nu. The chapter "Orthants in
many dimensions" derives GHK, and has a plain version of it.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import expit, ndtr, ndtri, stdtr
from scipy.stats import qmc

from votelab._core.arrays import Floats, matvec, vecmat
from votelab.multiparty._distribution import t_divisors, t_log_density

Orthants = tuple[Floats, Floats, Floats, Floats]

# Tanh-sinh nodes on (0, 1). They crowd the ends, where the integrand can change abruptly.
_GRID = np.linspace(-2.9, 2.9, 101)
_NODES = expit(np.pi * np.sinh(_GRID))
_WEIGHTS = (_GRID[1] - _GRID[0]) * np.pi * np.cosh(_GRID) * _NODES * (1 - _NODES)
_TINY = 1e-300
_NU_STEP = 1e-4  # derivatives by nu are central differences, with this relative step
_CELLS = 16_000  # a batch this small stays in the processor's cache


def _kernel(square: Floats, nu: float) -> Floats:
    return np.exp(-square / 2 if np.isinf(nu) else -nu / 2 * np.log1p(square / nu))


def _density(x: Floats, nu: float) -> Floats:
    return np.exp(t_log_density(x * x, 0, 1, nu))


def univariate(limits: Floats, scatter: Floats, nu: float) -> Orthants:
    """Compute orthants in one dimension, from the distribution function of the t."""
    scale = np.sqrt(scatter[:, 0])
    h = limits / scale
    p = stdtr(nu, h) + _TINY
    slope, by_nu = _density(h, nu) / p, np.zeros_like(p)
    if np.isfinite(nu):
        step = _NU_STEP * nu
        by_nu = (stdtr(nu + step, h) - stdtr(nu - step, h)) / (2 * step * p)
    return np.log(p[:, 0]), slope / scale, (-slope * h / (2 * scale**2))[..., None], by_nu[:, 0]


def bivariate(limits: Floats, scatter: Floats, nu: float) -> Orthants:
    """Compute orthants in two dimensions, by integrating the derivative by the correlation.

    The integral runs upwards from a correlation of -1, so every term is positive.
    """
    scales = np.sqrt(np.diagonal(scatter, axis1=1, axis2=2))
    x = limits / scales
    (h, k), product = x.T, scales.prod(axis=1)
    rho = np.clip(scatter[:, 0, 1] / product, -1 + 1e-12, 1 - 1e-12)
    top = np.arccos(-rho)
    angle = top[:, None] * _NODES
    cross = (4 * h * k)[:, None] * np.sin(angle / 2) ** 2
    square = np.maximum((h + k)[:, None] ** 2 - cross, 0) / np.sin(angle) ** 2

    def probability(df: float) -> Floats:
        opposed = np.maximum(stdtr(df, x.min(axis=1)) - stdtr(df, -x.max(axis=1)), 0)
        return opposed + top * (_kernel(square, df) @ _WEIGHTS) / (2 * np.pi) + _TINY

    p, left = probability(nu), 1 - rho**2
    stretch = 1 if np.isinf(nu) else (nu + x**2) / (nu + 1)
    other = (x[:, ::-1] - rho[:, None] * x) / np.sqrt(left[:, None] * stretch)
    by_x = _density(x, nu) * stdtr(nu + 1, other) / p[:, None]
    by_rho = _kernel((h - rho * k) ** 2 / left + k * k, nu) / (2 * np.pi * np.sqrt(left) * p)
    by_scatter = np.empty_like(scatter)
    by_scatter[:, [0, 1], [0, 1]] = -(by_x * x + (by_rho * rho)[:, None]) / (2 * scales**2)
    by_scatter[:, 0, 1] = by_scatter[:, 1, 0] = by_rho / (2 * product)
    by_nu = np.zeros_like(p)
    if np.isfinite(nu):
        step = _NU_STEP * nu
        by_nu = np.log(probability(nu + step) / probability(nu - step)) / (2 * step)
    return np.log(p), by_x / scales, by_scatter, by_nu


class _Paths(NamedTuple):
    """GHK's simulated paths. All but the last two are coordinates by orthants by points."""

    uniform: Floats
    cut: Floats  # a coordinate's standardised limit, given the draws of the earlier ones
    inside: Floats  # the normal probability below that limit
    drawn: Floats  # a normal draw, truncated at that limit
    share: Floats  # each point's part of its orthant's probability
    log_p: Floats


class Simulator:
    """The GHK simulator. Its quasi-random points are fixed, so its results are smooth."""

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
        """Return the log probabilities alone, which takes half the time."""
        factor, divisor = np.linalg.cholesky(scatter).astype(float), t_divisors(self._points[0], nu)
        return np.concatenate([paths.log_p for _, paths in self._batches(limits, factor, divisor)])

    def __call__(self, limits: Floats, scatter: Floats, nu: float) -> Orthants:
        divisor, slope = t_divisors(self._points[0], nu), np.zeros(self._points.shape[1])
        if np.isfinite(nu):
            above, below = (t_divisors(self._points[0], nu * step) for step in (1.0001, 0.9999))
            slope = (above - below) / (2e-4 * nu)
        factor, parts = np.linalg.cholesky(scatter).astype(float), []
        for rows, paths in self._batches(limits, factor, divisor):
            by_cut, by_factor = _backwards(paths, factor[rows])
            by_nu = np.vecdot(limits[rows], (by_cut @ slope).T)
            parts.append((paths.log_p, (by_cut @ divisor).T, by_factor, by_nu))
        log_p, by_limits, by_factor, by_nu = map(np.concatenate, zip(*parts, strict=True))
        # From slopes by the Cholesky factor to slopes by the matrix itself.
        inner = np.tril(factor.mT @ by_factor) * (1 - np.eye(limits.shape[1]) / 2)
        inverse = np.linalg.inv(factor)
        by_scatter = inverse.mT @ inner @ inverse
        return log_p, by_limits, (by_scatter + by_scatter.mT) / 2, by_nu


def _forwards(limits: Floats, factor: Floats, divisor: Floats, uniform: Floats) -> _Paths:
    """Draw each coordinate below its limit, given the earlier ones.

    The orthant's probability is the mean over the points of the product of ``inside``.
    """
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
    """Apply the chain rule backwards. by_cut[j] is the derivative by the numerator of cut[j]."""
    uniform, cut, inside, drawn, share, _ = paths
    size, share = len(cut), share / np.sqrt(2 * np.pi)
    by_cut, by_factor = np.empty_like(cut), np.zeros_like(factor)
    for j in reversed(range(size)):
        by_inside = share / inside[j]
        if j < size - 1:
            by_drawn = vecmat(factor[:, j + 1 :, j], by_cut[j + 1 :].swapaxes(0, 1))
            by_inside -= by_drawn * uniform[j] * np.exp(0.5 * drawn[j] ** 2)
        np.multiply(by_inside, np.exp(-0.5 * cut[j] ** 2) / factor[:, j, j, None], out=by_cut[j])
        by_factor[:, j, :j] = -matvec(drawn[:j].swapaxes(0, 1), by_cut[j])
        by_factor[:, j, j] = -np.vecdot(by_cut[j], cut[j])
    return by_cut, by_factor


Integrator: TypeAlias = Callable[[Floats, Floats, float], Orthants]


class Integration(NamedTuple):
    """The rule for integration: how many points to simulate on, and a guess at the parameters."""

    mean: Floats  # districts by equations
    scatter: Floats
    points: int
    rng: np.random.Generator

    def prepare(
        self, contrasts: Floats, limits: Floats, scatter: Floats
    ) -> tuple[Floats, Integrator]:
        """Return each orthant's contrasts with the tightest limit first, and an integrator.

        GHK is most accurate in that order. It is chosen once, to keep the likelihood smooth.
        """
        tightness = limits / np.sqrt(np.diagonal(scatter, axis1=1, axis2=2))
        order = np.argsort(tightness.round(8), axis=1, kind="stable")
        contrasts = np.take_along_axis(contrasts, order[..., None], axis=1)
        count, size = limits.shape
        if size > 2:
            return contrasts, Simulator(count, size, self.points, self.rng)
        return contrasts, bivariate if size == 2 else univariate
