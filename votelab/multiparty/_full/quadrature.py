"""Lower orthant probabilities of the t in one and two dimensions, accurate in the tails.

Like the simulator, they give each log probability with its derivatives by the limits, the scatter
matrix and the degrees of freedom.
"""

import numpy as np
from scipy.special import expit, stdtr

from votelab._core.arrays import Floats
from votelab.multiparty._model.student import log_density

Orthants = tuple[Floats, Floats, Floats, Floats]

# Tanh-sinh nodes on (0, 1). They crowd the ends, where the integrand can change abruptly.
_GRID = np.linspace(-2.9, 2.9, 101)
_NODES = expit(np.pi * np.sinh(_GRID))
_WEIGHTS = (_GRID[1] - _GRID[0]) * np.pi * np.cosh(_GRID) * _NODES * (1 - _NODES)
_TINY = 1e-300


def _kernel(square: Floats, nu: float) -> Floats:
    return np.exp(-square / 2 if np.isinf(nu) else -nu / 2 * np.log1p(square / nu))


def _density(x: Floats, nu: float) -> Floats:
    return np.exp(log_density(x * x, 0, 1, nu))


def _nu_step(nu: float) -> float:
    return 1e-4 * nu


def univariate(limits: Floats, scatter: Floats, nu: float) -> Orthants:
    scale = np.sqrt(scatter[:, 0])
    h = limits / scale
    p = stdtr(nu, h) + _TINY
    slope, by_nu = _density(h, nu) / p, np.zeros_like(p)
    if np.isfinite(nu):
        step = _nu_step(nu)
        by_nu = (stdtr(nu + step, h) - stdtr(nu - step, h)) / (2 * step * p)
    return np.log(p[:, 0]), slope / scale, (-slope * h / (2 * scale**2))[..., None], by_nu[:, 0]


def bivariate(limits: Floats, scatter: Floats, nu: float) -> Orthants:
    """Integrate the derivative by the correlation, from -1 upwards: every term is positive."""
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
        step = _nu_step(nu)
        by_nu = np.log(probability(nu + step) / probability(nu - step)) / (2 * step)
    return np.log(p), by_x / scales, by_scatter, by_nu
