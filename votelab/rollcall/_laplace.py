"""Laplace's approximation to the likelihood, with the intercepts integrated out."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import minimize

from votelab._core.arrays import Floats
from votelab.rollcall._crossed import Crossed, Information, Products
from votelab.rollcall._links import LINKS
from votelab.rollcall._prior import PriorArrays

LOG_SD_RANGE = (float(np.log(1e-3)), float(np.log(100)))


class Peak(NamedTuple):
    point: Floats  # the coefficients, and the intercepts' conditional modes
    log_sd: Floats
    covariance: Floats  # of the coefficients and log_sd
    products: Products
    skew: Floats  # roughly, each intercept's conditional mean less its mode
    intercept_variances: Floats
    loglik: float
    converged: bool


class Laplace:
    def __init__(self, data: Crossed, link: str, prior: PriorArrays | None = None) -> None:
        self.data, self._link, self._prior = data, LINKS[link], prior
        self._point = np.zeros(data.size)
        self._beta_prior = (0.0, np.zeros((data.p, data.p))) if prior is None else prior[:2]

    def _mode(self, variances: Floats, joint: bool, tol: float) -> tuple[float, Information]:
        """Newton's method for the intercepts and, if ``joint``, the coefficients too."""
        data, (mean, beta_precision) = self.data, self._beta_prior
        p, first = data.p, 0 if joint else data.p
        precision, best, step = (
            (1 / variances).repeat(data.sizes),
            -np.inf,
            np.zeros(data.size - first),
        )
        for _ in range(200):
            point = self._point
            loglik, self._slope, self._weight, self._bend = self._link(
                data.sign * data.predictor(point)
            )
            pull = np.concatenate([beta_precision @ (point[:p] - mean), precision * point[p:]])
            value = loglik.sum() - pull[p:] @ point[p:] / 2 - pull[:p] @ (point[:p] - mean) / 2
            if value < best - 1e-9 * abs(best):
                step /= 2
                point[first:] -= step
                continue
            products = data.products(self._weight, joint)
            information = Information(products, variances, beta_precision if joint else 0.0)
            self._gradient = data.transpose(data.sign * self._slope) - pull
            step, best = information.solve(self._gradient[first:]), value
            if step @ self._gradient[first:] < tol:
                break
            point[first:] += step
        return float(value), information

    def evaluate(self, params: Floats) -> tuple[float, Floats]:
        """The approximate log-likelihood (plus any log prior) and its exact gradient."""
        data, p = self.data, self.data.p
        log_sd, variances = params[p:], np.exp(2 * params[p:])
        self._point[:p] = params[:p]
        value, information = self._mode(variances, joint=False, tol=1e-10)
        value -= information.log_determinant / 2 + float(log_sd @ data.sizes)
        small, cross, large = information.covariances()
        leverage = (2 * cross + np.diag(small) + large[:, None]).ravel()[data.cell]
        # The determinant depends on the predictor, and so on where the mode moves.
        direct = -0.5 * leverage * self._bend * data.sign
        self._skew = information.solve(data.transpose(direct)[p:])
        value += float(self._skew @ self._gradient[p:])  # for the last, untaken Newton step
        moved = data.predictor(np.concatenate([np.zeros(p), self._skew]))
        by_beta = self._gradient[:p] + data.transpose(direct - self._weight * moved)[:p]
        self._variances, u = np.concatenate([np.diag(small), large]), self._point[p:]
        squares = np.add.reduceat(u * (u + 2 * self._skew) + self._variances, [0, data.sizes[0]])
        by_log_sd = squares / variances - data.sizes
        if self._prior is not None:
            value -= float(self._prior.nu @ log_sd + (self._prior.scale / variances).sum() / 2)
            by_log_sd += self._prior.scale / variances - self._prior.nu
        return value, np.concatenate([by_beta, by_log_sd])

    def _beta_information(self, log_sd: Floats) -> Floats:
        """What is left of the coefficients' information once the intercepts adapt."""
        products, p = self.data.products(self._weight), self.data.p
        information = Information(products, np.exp(2 * log_sd), self._beta_prior[1])
        inverse = solve_triangular(
            information.factor, np.eye(len(information.factor))[:, :p], lower=True
        )
        return np.linalg.inv(inverse.T @ inverse).astype(float)

    def maximise(self, beta: Floats, max_iter: int, tick: Callable[[], object]) -> Peak:
        data, p = self.data, self.data.p
        self._point[:p], variances = beta, np.array([0.3, 0.3])
        for _ in range(3):  # a few rough EM steps give a start, and the scale of each parameter
            small, _, large = self._mode(variances, joint=True, tol=1.0)[1].covariances()
            squares = self._point[p:] ** 2 + np.concatenate([np.diag(small)[p:], large])
            variances = np.add.reduceat(squares, [0, data.sizes[0]]) / data.sizes
        start = np.concatenate([self._point[:p], np.log(variances).clip(-8, 6) / 2])
        unit = np.diag(np.append(np.zeros(p), np.power(data.sizes, -0.5)))
        unit[:p, :p] = np.linalg.inv(np.linalg.cholesky(self._beta_information(start[p:]))).T

        def objective(z: Floats) -> tuple[float, Floats]:
            tick()
            value, gradient = self.evaluate(start + unit @ z)
            return -value, -gradient @ unit

        limits = (np.array(LOG_SD_RANGE) - start[p:, None]) / np.diag(unit)[p:, None]
        options = {"maxiter": max_iter, "gtol": 1e-3, "ftol": 0, "maxcor": 20}
        bounds = [(None, None)] * p + limits.tolist()
        found = minimize(
            objective, 0 * start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        return self._peak(start + unit @ found.x, unit, bool(np.abs(found.jac).max() < 0.02))

    def _peak(self, params: Floats, unit: Floats, converged: bool) -> Peak:
        p = self.data.p
        value, gradient = self.evaluate(params)
        kept = self._point.copy(), self._skew, self._variances
        products, changes = self.data.products(self._weight), []
        for step in 0.02 * unit.T:
            self._point = kept[0].copy()
            changes.append(gradient - self.evaluate(params + step)[1])
        information = np.linalg.solve(0.02 * unit.T, changes)
        information = (information + information.T) / 2
        # A variance near zero has no curvature on the log scale, so it is held fixed.
        free = np.append(np.ones(p, dtype=bool), np.diag(information)[p:] > 0.02)
        covariance = np.full_like(information, np.nan)
        covariance[np.ix_(free, free)] = np.linalg.inv(information[np.ix_(free, free)])
        converged = converged and bool((np.diag(covariance)[free] > 0).all())
        return Peak(kept[0], params[p:], covariance, products, kept[1], kept[2], value, converged)
