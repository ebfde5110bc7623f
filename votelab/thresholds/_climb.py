"""Maximising the posterior, by the paper's EM or by Newton's method, from many starts at once."""

from typing import NamedTuple

import numpy as np

from votelab._core.arrays import Floats
from votelab.thresholds._likelihood import Evidence, Prior, Terms, evaluate, seat_terms

STARTS = 6
_LONGEST_STEP = np.array([np.inf, 1.0, 1.0])  # in theta, log sigma and beta


class Climb(NamedTuple):
    params: Floats
    value: Floats
    converged: np.ndarray
    path: list[Floats]  # for each iteration: starts by (theta, sigma, beta, log posterior)


def default_starts(evidence: Evidence, count: int) -> Floats:
    """Allocations by starts by parameters: thresholds from just under the bounds to none."""
    bound = np.minimum(evidence.bound, evidence.percent[..., 0])
    theta = np.median(bound, axis=1)[:, None] * np.linspace(1, 0, count) - np.linspace(0, 1, count)
    sigma = 0.6 + bound.std(axis=1)[:, None] * (np.arange(count) % 2)
    beta = restricted_beta(evidence)[:, None]
    return np.stack([theta, sigma, beta + (1 - beta) * np.linspace(1, 0, count)], axis=-1)


def best_beta(evidence: Evidence, weights: Floats, beta: Floats) -> Floats:
    """Maximise the weighted, concave log-likelihood of the seats by safeguarded Newton steps."""
    low, high = np.full_like(beta, -50), np.full_like(beta, 200)
    for _ in range(200):
        _, score, information = seat_terms(evidence, beta)
        slope = (weights * score).sum(axis=(1, 2))
        step = slope / ((weights * information).sum(axis=(1, 2)) + 1e-12)
        low, high = np.where(slope > 0, beta, low), np.where(slope < 0, beta, high)
        new = beta + np.clip(step, -1 - np.abs(beta), 1 + np.abs(beta))
        new = np.where((low <= new) & (new <= high), new, (low + high) / 2)
        beta, moved = new, np.abs(new - beta).max()
        if moved < 1e-7:  # convergence is quadratic, so the error left is far smaller
            break
    return beta


def restricted_beta(evidence: Evidence) -> Floats:
    """Appendix C: every party passes."""
    everyone = np.zeros(evidence.percent.shape[-1])
    everyone[-1] = 1
    return best_beta(evidence, everyone, np.full(len(evidence.bound), 1.2))


def em(evidence: Evidence, params: Floats, prior: Prior, max_iter: int) -> Climb:
    """Equations 9 and 10, until no parameter moves by 1e-9."""
    n, terms = len(evidence.totals), evaluate(evidence, params, prior)
    path = [np.column_stack([params, terms.value])]
    for _ in range(max_iter):
        (theta, sigma, beta), (first, second) = params.T, terms.moments.T
        total = n * theta + sigma * first
        squares = n * theta**2 + 2 * theta * sigma * first + sigma**2 * (n + second)
        theta = total / (n + prior.kappa)
        variance = (prior.s2 + squares - (n + prior.kappa) * theta**2) / (n + prior.nu + 3)
        new = np.column_stack([theta, np.sqrt(variance), best_beta(evidence, terms.weights, beta)])
        converged = np.linalg.norm(new - params, axis=1) < 1e-9
        params, terms = new, evaluate(evidence, new, prior)
        path.append(np.column_stack([params, terms.value]))
        if converged.all():
            break
    return Climb(params, terms.value, converged, path)


def newton(evidence: Evidence, params: Floats, prior: Prior, max_iter: int) -> Climb:
    """Newton steps, damped towards EM's direction whenever one fails to climb."""
    params, terms = params.copy(), evaluate(evidence, params, prior)
    value, converged = terms.value.copy(), np.zeros(len(params), dtype=bool)
    path = [np.column_stack([params, value])]
    active, damping = np.arange(len(params)), np.full(len(params), 0.03)
    step, gain = _newton_step(terms, damping)
    for _ in range(max_iter):
        trial = params[active] + step
        trial[:, 1] = params[active, 1] * np.exp(step[:, 1])
        new = evaluate(evidence.take(active), trial, prior)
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
    return Climb(params, value, converged, path)


def _newton_step(terms: Terms, damping: Floats) -> tuple[Floats, Floats]:
    """The step, and twice the gain that an undamped one promises."""
    unit = terms.complete**-0.5
    # On this scale each eigenvalue is the share of the complete information that is observed.
    share, axes = np.linalg.eigh(-terms.hessian * unit[:, :, None] * unit[:, None, :])
    slope = ((unit * terms.gradient)[:, None, :] @ axes)[:, 0]
    share = np.abs(share) + 1e-10
    step = unit * (axes @ (slope / (share + damping[:, None]))[..., None])[..., 0]
    step /= np.maximum(1, (np.abs(step) / _LONGEST_STEP).max(axis=1, keepdims=True))
    return step, (slope**2 / share).sum(axis=1)


def refit(evidence: Evidence, prior: Prior) -> Floats:
    """The default estimate for each allocation."""
    starts = default_starts(evidence, STARTS)
    rows = np.arange(len(starts))
    climb = newton(evidence.take(rows.repeat(STARTS)), starts.reshape(-1, 3), prior, 100)
    best = climb.value.reshape(-1, STARTS).argmax(axis=1)
    return climb.params.reshape(starts.shape)[rows, best]
