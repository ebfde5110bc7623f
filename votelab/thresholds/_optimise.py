"""Finding the posterior's mode, by the paper's MAP-EM or by Newton's method.

EM treats the latent thresholds theta*_t of the T elections as missing data. Its E step takes their
first two moments given the seats, and the intervals' weights w_z. Its M step is::

    theta = sum_t E[theta*_t] / (T + kappa)
    sigma² = (s² + sum_t E[theta*_t²] - (T + kappa) theta²) / (T + nu + 3)
    beta maximises sum_t sum_z w_tz log L_tz(beta)

Newton's method, the default, reaches the same mode in far fewer steps. The posterior can have
several modes, so both run from several starts at once: each is a row of (theta, sigma, beta).

The chapter "The latent threshold and MAP-EM" derives EM, and "How sure is the estimate?" Newton's
method. Equations' numbers here are Kalandrakis and Rueda's.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from votelab._core.arrays import Floats
from votelab._core.errors import InputError, check_choice, check_type, check_whole
from votelab.thresholds._data import Elections
from votelab.thresholds._likelihood import (
    LogPosterior,
    Prior,
    SufficientStatistics,
    evaluate,
    seat_terms,
)
from votelab.thresholds._model import System

STARTS = 6
_LONGEST_STEP = np.array([np.inf, 1.0, 1.0])  # in theta, log sigma and beta


class OptimizeResult(NamedTuple):
    """Where each start ended."""

    params: Floats
    value: Floats  # the log posterior
    converged: np.ndarray
    path: list[Floats]  # for each iteration: starts by (theta, sigma, beta, log posterior)


def maximise(
    elections: Elections,
    prior: Prior,
    method: str = "newton",
    starts: int | Sequence[System] = STARTS,
    max_iter: int | None = None,
) -> OptimizeResult:
    """Check the options of :func:`fit`, and maximise the posterior from every start."""
    methods = {"newton": (newton, 200), "em": (em, 20_000)}
    check_choice("method", method, methods)
    optimiser, default_limit = methods[method]
    max_iter = default_limit if max_iter is None else max_iter
    check_whole("max_iter", max_iter, 1)
    check_type(prior, Prior, "prior as a thresholds.Prior")
    elections.check_identified()
    stats = SufficientStatistics.of(elections)
    if isinstance(starts, Sequence):
        if not starts or not all(isinstance(s, System) and s.sigma > 0 for s in starts):
            raise InputError("starts must be a number, or a list of Systems with sigma above 0.")
        points = np.vstack([start._row for start in starts])
    else:
        check_whole("starts", starts, 1)
        points = default_starts(stats, starts)[0]
    return optimiser(stats, points, prior, max_iter)


def default_starts(stats: SufficientStatistics, count: int) -> Floats:
    """Return ``count`` starts for each allocation, from the highest likely threshold to none."""
    bound = np.minimum(stats.bound, stats.percent[..., 0])
    theta = np.median(bound, axis=1)[:, None] * np.linspace(1, 0, count) - np.linspace(0, 1, count)
    sigma = 0.6 + bound.std(axis=1)[:, None] * (np.arange(count) % 2)
    beta = restricted_beta(stats)[:, None]
    return np.stack([theta, sigma, beta + (1 - beta) * np.linspace(1, 0, count)], axis=-1)


def best_beta(stats: SufficientStatistics, weights: Floats, beta: Floats) -> Floats:
    """Maximise sum_z w_z log L_z(beta), which is concave, by Newton steps within a bracket."""
    low, high = np.full_like(beta, -50), np.full_like(beta, 200)
    for _ in range(200):
        _, score, information = seat_terms(stats, beta)
        slope = (weights * score).sum(axis=(1, 2))
        step = slope / ((weights * information).sum(axis=(1, 2)) + 1e-12)
        low, high = np.where(slope > 0, beta, low), np.where(slope < 0, beta, high)
        new = beta + np.clip(step, -1 - np.abs(beta), 1 + np.abs(beta))
        new = np.where((low <= new) & (new <= high), new, (low + high) / 2)
        beta, moved = new, np.abs(new - beta).max()
        if moved < 1e-7:  # convergence is quadratic, so the error left is far smaller
            break
    return beta


def restricted_beta(stats: SufficientStatistics) -> Floats:
    """Return each allocation's estimate of beta if every party passes (Appendix C)."""
    everyone = np.zeros(stats.percent.shape[-1])
    everyone[-1] = 1
    return best_beta(stats, everyone, np.full(len(stats.bound), 1.2))


def em(stats: SufficientStatistics, params: Floats, prior: Prior, max_iter: int) -> OptimizeResult:
    """Repeat the steps of MAP-EM (equations 9 and 10), until no parameter moves by 1e-9."""
    n, terms = len(stats.totals), evaluate(stats, params, prior)
    path = [np.column_stack([params, terms.value])]
    for _ in range(max_iter):
        (theta, sigma, beta), (first, second) = params.T, terms.moments.T
        total = n * theta + sigma * first  # the sum of E[theta*], and next of E[theta*²]
        squares = n * theta**2 + 2 * theta * sigma * first + sigma**2 * (n + second)
        theta = total / (n + prior.kappa)
        variance = (prior.s2 + squares - (n + prior.kappa) * theta**2) / (n + prior.nu + 3)
        new = np.column_stack([theta, np.sqrt(variance), best_beta(stats, terms.weights, beta)])
        converged = np.linalg.norm(new - params, axis=1) < 1e-9
        params, terms = new, evaluate(stats, new, prior)
        path.append(np.column_stack([params, terms.value]))
        if converged.all():
            break
    return OptimizeResult(params, terms.value, converged, path)


def newton(
    stats: SufficientStatistics, params: Floats, prior: Prior, max_iter: int
) -> OptimizeResult:
    """Take Newton steps in theta, log sigma and beta, with Levenberg-Marquardt damping.

    A step that lowers the posterior is tried again at a third of its length, and later steps
    are damped more, towards EM's direction. A start stops once its next step promises no gain.
    """
    params, terms = params.copy(), evaluate(stats, params, prior)
    value, converged = terms.value.copy(), np.zeros(len(params), dtype=bool)
    path = [np.column_stack([params, value])]
    active, damping = np.arange(len(params)), np.full(len(params), 0.03)
    step, gain = _newton_step(terms, damping)
    for _ in range(max_iter):
        trial = params[active] + step
        trial[:, 1] = params[active, 1] * np.exp(step[:, 1])
        new = evaluate(stats.take(active), trial, prior)
        better = new.value >= value[active]
        params[active[better]], value[active[better]] = trial[better], new.value[better]
        path.append(np.column_stack([params, value]))
        converged[active] = done = gain < 1e-9
        if done.all():
            break
        damping = np.where(better, damping / 10, np.maximum(4 * damping, 0.03))
        new_step, new_gain = _newton_step(new, damping)
        step = np.where(better[:, None], new_step, step / 3)[~done]
        gain = np.where(better, new_gain, gain)[~done]
        active, damping = active[~done], damping[~done]
    return OptimizeResult(params, value, converged, path)


def _newton_step(terms: LogPosterior, damping: Floats) -> tuple[Floats, Floats]:
    """Return the step, and twice the gain that an undamped one promises."""
    unit = terms.complete**-0.5
    # On this scale each eigenvalue is the share of the complete information that is observed.
    share, axes = np.linalg.eigh(-terms.hessian * unit[:, :, None] * unit[:, None, :])
    slope = ((unit * terms.gradient)[:, None, :] @ axes)[:, 0]
    share = np.abs(share) + 1e-10
    step = unit * (axes @ (slope / (share + damping[:, None]))[..., None])[..., 0]
    step /= np.maximum(1, (np.abs(step) / _LONGEST_STEP).max(axis=1, keepdims=True))
    return step, (slope**2 / share).sum(axis=1)


def modes(stats: SufficientStatistics, prior: Prior) -> Floats:
    """Return the mode for each allocation, as :func:`maximise` finds it by default."""
    starts = default_starts(stats, STARTS)
    rows = np.arange(len(starts))
    result = newton(stats.take(rows.repeat(STARTS)), starts.reshape(-1, 3), prior, 100)
    best = result.value.reshape(-1, STARTS).argmax(axis=1)
    return result.params.reshape(starts.shape)[rows, best]
