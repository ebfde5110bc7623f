"""Laplace's method: approximate maximum likelihood, derived in the chapter "Laplace's method".

The likelihood integrates over the intercepts u = (a, b). With omega = log sigma for each factor,

    h(u) = sum of log F(d eta) - |a|^2 / (2 sigma_a^2) - |b|^2 / (2 sigma_b^2),
    loglik(beta, omega) = h(mode) - log det(info) / 2 - n_a omega_a - n_b omega_b,

where info is minus the Hessian of h at its mode. ``Laplace.evaluate`` finds the mode by Newton's
method (the inner loop), and ``Laplace.maximise`` maximises the result by L-BFGS (the outer loop).
``correction`` then measures the approximation's error by quadrature.

The information matrix is never formed whole. ``Information`` works by block elimination:

    info = [ A  C' ]      S = A - C' B^-1 C
           [ C  B  ]

B, for the intercepts b, is large but diagonal. A is for the rest, called the head: the intercepts
a, after the coefficients if there are any. Only the small Schur complement S is ever factorised.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.optimize import minimize
from scipy.special import log_expit, logsumexp

from votelab._core.arrays import Floats
from votelab.rollcall._data import Blocks, Crossed
from votelab.rollcall._likelihood import Derivatives, PriorArrays, derivatives, log_phi


class Information:
    """Minus the Hessian: the data's ``blocks``, with the priors' precisions added."""

    def __init__(
        self, blocks: Blocks, variances: Floats, beta_precision: Floats | float = 0.0
    ) -> None:
        among_a = np.diag(blocks.aa + 1 / variances[0])
        A = np.block([[blocks.xx + beta_precision, blocks.ax.T], [blocks.ax, among_a]])
        C = np.hstack([blocks.bx, blocks.ba]) if blocks.xx.size else blocks.ba
        self.B = blocks.bb + 1 / variances[1]
        scaled = C / np.sqrt(self.B)[:, None]  # a matrix times itself takes half the time
        self.L = cholesky(A - scaled.T @ scaled, lower=True, check_finite=False)  # S = L L'
        self.G = scaled  # B^-1 C: how far each b falls as the head rises
        self.G /= np.sqrt(self.B)[:, None]
        self.n_head = len(A)

    @property
    def log_determinant(self) -> float:
        """The logarithm of det info = det S det B."""
        return float(2 * np.log(np.diag(self.L)).sum() + np.log(self.B).sum())

    def solve(self, g: Floats) -> Floats:
        """Return info^-1 g: eliminate b, solve for the head, and substitute back."""
        g_head, g_b = np.split(g, [self.n_head])
        head = cho_solve((self.L, True), g_head - g_b @ self.G, check_finite=False)
        return np.concatenate([head, g_b / self.B - self.G @ head])

    def head_root(self) -> Floats:
        """Return R = L'^-1, so that R R' = S^-1, which is the head's covariance."""
        return solve_triangular(self.L, np.eye(self.n_head), lower=True).T

    def covariances(self) -> tuple[Floats, Floats, Floats]:
        """Return parts of info^-1: the head's block, that of b with the head, and b's variances."""
        head = cho_solve((self.L, True), np.eye(self.n_head), check_finite=False)
        b_with_head = -self.G @ head
        return head, b_with_head, 1 / self.B - np.einsum("ij,ij->i", b_with_head, self.G)


_OMEGA_RANGE, _SMALL_OMEGA = np.log([1e-3, 100]), np.log(0.1)


class Mode(NamedTuple):
    """The maximum of h, where the inner loop stopped."""

    theta: Floats
    h: float
    gradient: Floats  # of h, by all of theta
    rows: Derivatives
    information: Information


@dataclass
class Approximation:
    """Laplace's method at one value of the parameters."""

    theta: Floats  # beta, and the intercepts' mode
    omega: Floats
    loglik: float
    gradient: Floats  # by beta and omega
    skew: Floats  # roughly, each intercept's mean less its mode
    mode_variances: Floats  # of the intercepts: the diagonal of info^-1


@dataclass
class OptimizeResult(Approximation):
    """Laplace's method at its maximum."""

    blocks: Blocks
    covariance: Floats  # of beta and omega
    converged: bool


class Laplace:
    """Laplace's approximation to the log-likelihood, or with a ``prior`` to the log posterior."""

    def __init__(self, data: Crossed, link: str, prior: PriorArrays | None = None) -> None:
        self.data, self.link = data, link
        flat = PriorArrays(np.zeros(data.p), np.zeros((data.p, data.p)), np.zeros(2), np.zeros(2))
        self._prior = prior or flat
        self._last_u = np.zeros(sum(data.sizes))  # each inner loop starts where the last ended

    def _mode(self, beta: Floats, variances: Floats, tol: float, move_beta: bool = False) -> Mode:
        """Maximise h by Newton's method: the inner loop. A step that lowers h is halved."""
        data, prior, p = self.data, self._prior, self.data.p
        theta = np.concatenate([beta, self._last_u])
        moving = slice(0 if move_beta else p, None)
        highest, step = -np.inf, np.zeros_like(theta[moving])
        for _ in range(200):
            rows = derivatives(data, self.link, theta)
            deviation, u = theta[:p] - prior.mean, theta[p:]
            penalty_slope = np.concatenate(
                [prior.precision @ deviation, u / variances.repeat(data.sizes)]
            )
            h = float(rows.loglik.sum() - penalty_slope @ np.concatenate([deviation, u]) / 2)
            if h < highest - 1e-9 * abs(highest):
                step /= 2
                theta[moving] -= step
                continue
            gradient = data.totals(data.direction * rows.slope) - penalty_slope
            blocks = data.blocks(rows.weight, covariates=move_beta)
            information = Information(blocks, variances, prior.precision if move_beta else 0.0)
            step, highest = information.solve(gradient[moving]), h
            if step @ gradient[moving] < tol:
                break
            theta[moving] += step
        self._last_u = theta[p:]
        return Mode(theta, h, gradient, rows, information)

    def evaluate(self, params: Floats) -> Approximation:
        """Compute the approximation at beta and omega, with its exact gradient."""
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
        mode_variances = np.concatenate([of_a, of_b])
        squares = data.by_factor(u * (u + 2 * skew) + mode_variances)
        by_omega = (squares + prior.scale) / variances - data.sizes - prior.nu
        loglik -= prior.nu @ omega + (prior.scale / variances).sum() / 2
        gradient = np.concatenate([by_beta, by_omega])
        return Approximation(mode.theta, omega, float(loglik), gradient, skew, mode_variances)

    def _start(self, beta: Floats) -> tuple[Floats, Floats]:
        """Return starting values from three steps of EM, and steps of about a standard error."""
        data, p = self.data, self.data.p
        variances = np.array([0.3, 0.3])
        for _ in range(3):
            mode = self._mode(beta, variances, tol=1.0, move_beta=True)
            head, _, of_b = mode.information.covariances()
            beta, u = np.split(mode.theta, [p])
            variances = data.by_factor(u**2 + np.append(np.diag(head)[p:], of_b)) / data.sizes
        omega = np.log(variances).clip(-8, 6) / 2
        blocks = data.blocks(mode.rows.weight)
        beta_rows = Information(blocks, np.exp(2 * omega), self._prior.precision).head_root()[:p]
        beta_information = np.linalg.inv(beta_rows @ beta_rows.T)
        units = np.diag(np.append(np.zeros(p), np.power(data.sizes, -0.5)))
        units[:p, :p] = np.linalg.inv(np.linalg.cholesky(beta_information)).T
        return np.concatenate([beta, omega]), units

    def _search(
        self, start: Floats, units: Floats, max_iter: int, callback: Callable[[], object]
    ) -> Floats:
        """Run the outer loop in ``units``, so that every direction is about as steep."""
        p = self.data.p

        def objective(steps: Floats) -> tuple[float, Floats]:
            callback()
            value = self.evaluate(start + units @ steps)
            return -value.loglik, -value.gradient @ units

        limits = (_OMEGA_RANGE - start[p:, None]) / np.diag(units)[p:, None]
        options = {"maxiter": max_iter, "gtol": 1e-3, "ftol": 0, "maxcor": 20}
        bounds = [(None, None)] * p + limits.tolist()
        found = minimize(
            objective, 0 * start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        return start + units @ found.x

    def maximise(
        self, beta: Floats, max_iter: int = 200, callback: Callable[[], object] = lambda: None
    ) -> OptimizeResult:
        """Maximise over the coefficients and log standard deviations, starting from ``beta``."""
        p = self.data.p
        start, units = self._start(beta)
        params = self._search(start, units, max_iter, callback)
        best = self.evaluate(params)
        # Every slope in omega vanishes as sigma nears zero, so a search can stall there uphill.
        if (stalled := (params[p:] < _SMALL_OMEGA) & (best.gradient[p:] > 0)).any():
            start = np.append(params[:p], np.where(stalled, _SMALL_OMEGA, params[p:]))
            params = self._search(start, units, max_iter, callback)
            best = self.evaluate(params)
        covariance = self._covariance(params, best, units)
        slope = np.abs(best.gradient @ units).max()
        converged = bool(slope < 0.02 and not (np.diag(covariance) <= 0).any())
        blocks = self.data.blocks(derivatives(self.data, self.link, best.theta).weight)
        return OptimizeResult(
            **vars(best), blocks=blocks, covariance=covariance, converged=converged
        )

    def _covariance(self, params: Floats, best: Approximation, units: Floats) -> Floats:
        """Return minus the inverse Hessian, from differences of the gradient."""
        p, steps, changes = self.data.p, 0.02 * units.T, []
        for step in steps:
            self._last_u = best.theta[p:]
            changes.append(best.gradient - self.evaluate(params + step).gradient)
        information = np.linalg.solve(steps, changes)
        information = (information + information.T) / 2
        # A variance near zero has no curvature on the log scale, so it is held fixed.
        free = np.append(np.ones(p, dtype=bool), np.diag(information)[p:] > 0.02)
        covariance = np.full_like(information, np.nan)
        covariance[np.ix_(free, free)] = np.linalg.inv(information[np.ix_(free, free)])
        return covariance


_NODES, _WEIGHTS = hermegauss(11)
# The rule's weights are for a standard normal curve, so that curve is divided out.
_LOG_WEIGHTS = np.log(_WEIGHTS / _WEIGHTS.sum()) + _NODES**2 / 2


class QuadratureError(NamedTuple):
    """Quadrature less Laplace's method, for one factor, with the other's intercepts held fixed."""

    loglik: float
    by_eta: Floats  # for each row
    by_omega: float
    lone_skew: Floats  # each intercept's skew, were the others truly fixed


def _factor_error(
    data: Crossed, link: str, theta: Floats, rows: Derivatives, part: slice, variance: float
) -> QuadratureError:
    """Integrate over each intercept of one factor by adaptive Gauss-Hermite quadrature."""

    def in_each_row(values: Floats) -> Floats:
        only_these = np.zeros(data.size)
        only_these[part] = values
        return data.predictor(only_these)

    u, weights = theta[part], data.totals(rows.weight)[part]
    sd = 1 / np.sqrt(weights + 1 / variance)
    lone_skew = -data.totals(data.direction * rows.weight_slope)[part] * sd**4 / 2

    log_chance = log_phi if link == "probit" else log_expit
    t, t_per_node = data.direction * data.predictor(theta), data.direction * in_each_row(sd)
    delta = np.outer(_NODES, sd)
    loglik = [data.totals(log_chance(t + node * t_per_node))[part] for node in _NODES]
    h = loglik - (u + delta) ** 2 / (2 * variance)
    log_mass = h - h[len(_NODES) // 2] + _LOG_WEIGHTS[:, None]  # the middle node is the mode
    log_ratio = logsumexp(log_mass, axis=0)  # of each integral to Laplace's value for it
    mass = np.exp(log_mass - log_ratio)

    mean_error = (mass * delta).sum(axis=0) - lone_skew
    square_error = 2 * u * mean_error + (mass * delta**2).sum(axis=0) - sd**2
    # An intercept's rows share its error in proportion to their weights.
    by_eta = rows.weight * in_each_row(mean_error / (weights * variance))
    return QuadratureError(log_ratio.sum(), by_eta, square_error.sum() / variance, lone_skew)


def quadrature_error(
    data: Crossed, link: str, theta: Floats, omega: Floats
) -> tuple[float, Floats, Floats]:
    """Return what to add to Laplace's log-likelihood and to its gradient, and the lone skews."""
    p, variances = data.p, np.exp(2 * omega)
    rows = derivatives(data, link, theta)
    of_a = _factor_error(data, link, theta, rows, data.a, variances[0])
    of_b = _factor_error(data, link, theta, rows, data.b, variances[1])

    # Each factor's error depends on the other's modes, which move with the parameters. That is
    # allowed for just as the determinant is in Laplace's own gradient.
    by_u = np.append(data.totals(of_b.by_eta)[data.a], data.totals(of_a.by_eta)[data.b])
    shift = Information(data.blocks(rows.weight, covariates=False), variances).solve(by_u)
    eta_shift = data.predictor(np.append(np.zeros(p), shift))
    by_beta = data.totals(of_a.by_eta + of_b.by_eta - rows.weight * eta_shift)[:p]
    by_omega = [of_a.by_omega, of_b.by_omega] + data.by_factor(2 * theta[p:] * shift) / variances
    lone_skew = np.append(of_a.lone_skew, of_b.lone_skew)
    return of_a.loglik + of_b.loglik, np.append(by_beta, by_omega), lone_skew


def correction(data: Crossed, link: str, optimum: OptimizeResult) -> Floats:
    """Return one Newton step in beta and omega, from Laplace's maximum towards the true one."""
    _, gradient, lone_skew = quadrature_error(data, link, optimum.theta, optimum.omega)
    # Laplace's mean squares leave out the skew's square. Quadrature restores the lone skew's, but
    # not that of the skew which an intercept borrows from the other factor.
    borrowed = optimum.skew - lone_skew
    gradient[data.p :] += data.by_factor(borrowed**2) / np.exp(2 * optimum.omega)
    return np.nan_to_num(optimum.covariance) @ gradient


class CorrectedLaplace(Laplace):
    """Laplace's method plus its quadrature error. It is slower, and only guides the sampler."""

    def evaluate(self, params: Floats) -> Approximation:
        plain = super().evaluate(params)
        value, gradient, _ = quadrature_error(self.data, self.link, plain.theta, plain.omega)
        return replace(plain, loglik=plain.loglik + value, gradient=plain.gradient + gradient)
