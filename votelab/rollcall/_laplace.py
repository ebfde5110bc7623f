"""Laplace's approximation to the likelihood, as derived in the chapter on Laplace's method.

With h(u) the log of the joint density of the data and the intercepts, and omega = log sigma,

    loglik(beta, omega) = h(mode) - log det info / 2,
    info = Z' W Z + the intercepts' prior precisions.

Newton's method finds the mode, in an inner loop. An outer loop maximises over beta and omega.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from votelab._core.arrays import Floats
from votelab.rollcall._crossed import Blocks, Crossed
from votelab.rollcall._information import Information
from votelab.rollcall._links import LINKS, Derivatives
from votelab.rollcall._prior import PriorArrays

_OMEGA_RANGE, _SMALL_OMEGA = np.log([1e-3, 100]), np.log(0.1)


class Mode(NamedTuple):
    """Where the inner loop stopped."""

    theta: Floats
    h: float
    gradient: Floats  # of h, by all of theta
    rows: Derivatives
    information: Information


class Approximation(NamedTuple):
    """Laplace's method at one value of the parameters."""

    loglik: float
    gradient: Floats  # by beta and omega
    theta: Floats  # beta, and the intercepts' mode
    weights: Floats
    skew: Floats  # roughly, each intercept's mean less its mode
    intercept_variances: Floats


class Peak(NamedTuple):
    """Laplace's method at its maximum."""

    theta: Floats
    omega: Floats
    covariance: Floats  # of beta and omega
    blocks: Blocks
    skew: Floats
    intercept_variances: Floats
    loglik: float
    converged: bool


class Laplace:
    """With a ``prior``, the log posterior takes the log-likelihood's place."""

    def __init__(self, data: Crossed, link: str, prior: PriorArrays | None = None) -> None:
        self.data, self.link = data, link
        flat = PriorArrays(np.zeros(data.p), np.zeros((data.p, data.p)), np.zeros(2), np.zeros(2))
        self._prior = prior or flat
        self._last_u = np.zeros(sum(data.sizes))  # each inner loop starts where the last ended

    def _mode(self, beta: Floats, variances: Floats, tol: float, move_beta: bool = False) -> Mode:
        """The inner loop. A step that lowers h is halved."""
        data, prior, p = self.data, self._prior, self.data.p
        theta = np.concatenate([beta, self._last_u])
        moving = slice(0 if move_beta else p, None)
        highest, step = -np.inf, np.zeros_like(theta[moving])
        for _ in range(200):
            rows = LINKS[self.link](data.direction * data.predictor(theta))
            gap, u = theta[:p] - prior.mean, theta[p:]
            pull = np.concatenate([prior.precision @ gap, u / variances.repeat(data.sizes)])
            h = float(rows.loglik.sum() - pull @ np.concatenate([gap, u]) / 2)
            if h < highest - 1e-9 * abs(highest):
                step /= 2
                theta[moving] -= step
                continue
            gradient = data.totals(data.direction * rows.slope) - pull
            blocks = data.blocks(rows.weight, covariates=move_beta)
            information = Information(blocks, variances, prior.precision if move_beta else 0.0)
            step, highest = information.solve(gradient[moving]), h
            if step @ gradient[moving] < tol:
                break
            theta[moving] += step
        self._last_u = theta[p:]
        return Mode(theta, h, gradient, rows, information)

    def evaluate(self, params: Floats) -> Approximation:
        """The approximation at beta and omega, with its exact gradient."""
        data, prior, p = self.data, self._prior, self.data.p
        omega, variances = params[p:], np.exp(2 * params[p:])
        mode = self._mode(params[:p], variances, tol=1e-10)
        u, rows, information = mode.theta[p:], mode.rows, mode.information
        loglik = mode.h - information.log_determinant / 2 - omega @ data.sizes

        # Through its weight, a row's eta moves -log det info / 2 at the rate -d w' Var(a + b) / 2.
        among_a, b_with_a, of_b = information.covariances()
        of_a = np.diag(among_a)
        row_variances = (of_a + 2 * b_with_a + of_b[:, None]).ravel()[data.cell]
        rates = -0.5 * data.direction * rows.weight_slope * row_variances
        # The mode moves too, by info^-1 times the change in h's gradient. As info is symmetric,
        # one solve serves every parameter.
        skew = information.solve(data.totals(rates)[p:])
        loglik += skew @ mode.gradient[p:]  # for the last Newton step, which was not taken

        eta_skew = data.predictor(np.append(np.zeros(p), skew))
        by_beta = mode.gradient[:p] + data.totals(rates - rows.weight * eta_skew)[:p]
        intercept_variances = np.concatenate([of_a, of_b])
        squares = data.by_factor(u * (u + 2 * skew) + intercept_variances)
        by_omega = (squares + prior.scale) / variances - data.sizes - prior.nu
        loglik -= prior.nu @ omega + (prior.scale / variances).sum() / 2
        gradient = np.concatenate([by_beta, by_omega])
        return Approximation(
            float(loglik), gradient, mode.theta, rows.weight, skew, intercept_variances
        )

    def _start(self, beta: Floats) -> tuple[Floats, Floats]:
        """Rough values from three steps of EM, and steps of about one standard error from them."""
        data, p = self.data, self.data.p
        variances = np.array([0.3, 0.3])
        for _ in range(3):
            mode = self._mode(beta, variances, tol=1.0, move_beta=True)
            head, _, of_b = mode.information.covariances()
            beta, u = np.split(mode.theta, [p])
            variances = data.by_factor(u**2 + np.append(np.diag(head)[p:], of_b)) / data.sizes
        omega = np.log(variances).clip(-8, 6) / 2
        information = Information(
            data.blocks(mode.rows.weight), np.exp(2 * omega), self._prior.precision
        )
        beta_rows = information.head_root()[:p]
        beta_information = np.linalg.inv(beta_rows @ beta_rows.T)
        units = np.diag(np.append(np.zeros(p), np.power(data.sizes, -0.5)))
        units[:p, :p] = np.linalg.inv(np.linalg.cholesky(beta_information)).T
        return np.concatenate([beta, omega]), units

    def _climb(
        self, start: Floats, units: Floats, max_iter: int, tick: Callable[[], object]
    ) -> Floats:
        """The outer loop. It works in ``units``, so that every direction is about as steep."""
        p = self.data.p

        def objective(steps: Floats) -> tuple[float, Floats]:
            tick()
            here = self.evaluate(start + units @ steps)
            return -here.loglik, -here.gradient @ units

        limits = (_OMEGA_RANGE - start[p:, None]) / np.diag(units)[p:, None]
        options = {"maxiter": max_iter, "gtol": 1e-3, "ftol": 0, "maxcor": 20}
        bounds = [(None, None)] * p + limits.tolist()
        found = minimize(
            objective, 0 * start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        return start + units @ found.x

    def maximise(
        self, beta: Floats, max_iter: int = 200, tick: Callable[[], object] = lambda: None
    ) -> Peak:
        p = self.data.p
        start, units = self._start(beta)
        params = self._climb(start, units, max_iter, tick)
        top = self.evaluate(params)
        # Every slope in omega vanishes as sigma nears zero, so a search can stall there uphill.
        if (stalled := (params[p:] < _SMALL_OMEGA) & (top.gradient[p:] > 0)).any():
            start = np.append(params[:p], np.where(stalled, _SMALL_OMEGA, params[p:]))
            params = self._climb(start, units, max_iter, tick)
            top = self.evaluate(params)
        covariance = self._covariance(params, top, units)
        converged = np.abs(top.gradient @ units).max() < 0.02
        converged &= not (np.diag(covariance) <= 0).any()
        return Peak(
            theta=top.theta,
            omega=params[p:],
            covariance=covariance,
            blocks=self.data.blocks(top.weights),
            skew=top.skew,
            intercept_variances=top.intercept_variances,
            loglik=top.loglik,
            converged=bool(converged),
        )

    def _covariance(self, params: Floats, top: Approximation, units: Floats) -> Floats:
        """Minus the inverse Hessian, from differences of the gradient."""
        p, steps, changes = self.data.p, 0.02 * units.T, []
        for step in steps:
            self._last_u = top.theta[p:]
            changes.append(top.gradient - self.evaluate(params + step).gradient)
        information = np.linalg.solve(steps, changes)
        information = (information + information.T) / 2
        # A variance near zero has no curvature on the log scale, so it is held fixed.
        free = np.append(np.ones(p, dtype=bool), np.diag(information)[p:] > 0.02)
        covariance = np.full_like(information, np.nan)
        covariance[np.ix_(free, free)] = np.linalg.inv(information[np.ix_(free, free)])
        return covariance
