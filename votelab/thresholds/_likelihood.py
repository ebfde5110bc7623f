"""The log posterior of the threshold model, with its gradient and Hessian.

An election has votes v_i and seats s_i, which add up to S. The seats are multinomial among the
parties that pass a threshold, with probabilities proportional to v_i^beta. That latent threshold is
N(theta, sigma²). It lies in one of the intervals z between neighbouring votes u_z, and no higher
than the vote of any party that won a seat, but for the largest, which always passes. So the
likelihood h is a mixture::

    P_z = Phi((u_z - theta) / sigma) - Phi((u_{z-1} - theta) / sigma)
    log L_z = constant + beta sum_i s_i log v_i - S log sum_{j passes} v_j^beta
    h = sum_z P_z L_z

The log posterior is the sum of log h over elections, plus :func:`log_prior`. Given the seats, the
threshold lies in interval z with probability w_z = P_z L_z / h, which is EM's E step.

:func:`plain_loglik` is this formula as it stands. :func:`evaluate` computes it in logs, with its
derivatives, for many rows of (theta, sigma, beta) at once.

The chapter "The latent threshold and MAP-EM" derives the likelihood, and "How sure is the
estimate?" its derivatives. Equations' numbers here are Kalandrakis and Rueda's.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import factorial, gammaln, ndtr

from votelab._core.arrays import Floats, Ints
from votelab._core.errors import check_positive
from votelab.thresholds._data import Elections
from votelab.thresholds._model import edges, log_between, log_sizes, powers

_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


@dataclass(frozen=True)
class Prior:
    """The prior of equation 7, for thresholds in percent. The defaults are the paper's.

    The prior of beta is flat. Each of the three numbers must be positive.

    Parameters
    ----------
    nu, s2
        The variance sigma² is inverse gamma with shape ``nu / 2`` and scale ``s2 / 2``. A larger
        ``s2`` expects the threshold to vary more between elections.
    kappa
        Given sigma, theta is normal with mean 0 and variance ``sigma² / kappa``. A larger
        ``kappa`` pulls theta harder towards 0.

    Examples
    --------
    >>> from votelab import datasets, thresholds
    >>> spain, wide = datasets.spain(), thresholds.Prior(s2=20)
    >>> for prior in (thresholds.Prior(), wide):
    ...     fit = thresholds.fit(spain, "year", votes="votes", prior=prior)
    ...     print(f"{fit.params['sigma']:.1f}")
    0.4
    1.9
    """

    nu: float = 2.0
    s2: float = 2.0
    kappa: float = 0.01

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            check_positive(name, value)


def log_prior(prior: Prior, theta: Floats, sigma: Floats) -> Floats:
    """Return the log prior density of theta and sigma² (equation 7), less a constant."""
    return -(prior.nu + 3) * np.log(sigma) - (prior.s2 + prior.kappa * theta**2) / (2 * sigma**2)


def plain_loglik(votes: Floats, seats: Ints, theta: float, sigma: float, beta: float) -> float:
    """Return log h for one small election (equation 6). It is for reading, and for the tests."""
    reach = np.where(votes == votes.max(), np.inf, votes)  # the largest party always passes
    likelihood, lower = 0.0, -np.inf
    for upper in np.unique(reach[reach <= reach[seats > 0].min()]):
        chance = ndtr((upper - theta) / sigma) - ndtr((lower - theta) / sigma)
        power = np.where(reach >= upper, votes**beta, 0)
        likelihood += chance * np.prod((power / power.sum()) ** seats)
        lower = upper
    return float(np.log(likelihood * factorial(seats.sum()) / factorial(seats).prod()))


@dataclass(frozen=True)
class SufficientStatistics:
    """All that the likelihood needs of the seats: ``log_size`` for beta, ``bound`` for the rest.

    The first axis runs over allocations of seats: the real one, or many simulated ones. They
    share ``percent`` and ``totals``, unless those have that axis too.
    """

    percent: Floats
    totals: Ints
    log_size: Floats  # allocations by elections: the sum over seats of the holder's log size
    bound: Floats  # allocations by elections: the highest possible threshold (equation 3)
    edges: Floats  # cut off at the bound, so that impossible intervals are empty
    constant: Floats  # the log multinomial coefficients

    @classmethod
    def of(cls, elections: Elections, seats: Ints | None = None) -> Self:
        """Summarise the elections' own seats, or each allocation in ``seats``."""
        if seats is None:
            seats = elections.seats.reshape(-1, *elections.seats.shape[-2:])
        totals, cuts = elections.totals, edges(elections.percent)
        bound = np.where(seats > 0, cuts[..., :-1], np.inf).min(axis=-1)
        bound = np.minimum(bound, elections.ceiling)
        return cls(
            elections.percent,
            totals,
            (seats * log_sizes(elections.percent)).sum(axis=-1),
            bound,
            np.minimum(cuts, bound[..., None]),
            gammaln(totals + 1).sum(axis=-1) - gammaln(seats + 1).sum(axis=(1, 2)),
        )

    def take(self, rows: Ints) -> Self:
        """Return the statistics of these allocations."""
        if len(self.bound) == 1:  # one allocation broadcasts
            return self
        names = ["log_size", "bound", "edges", "constant"]
        if self.totals.ndim > 1:
            names += ["percent", "totals"]
        return replace(self, **{name: getattr(self, name)[rows] for name in names})


def seat_terms(stats: SufficientStatistics, beta: Floats) -> tuple[Floats, Floats, Floats]:
    """Return log L_z less its constant, and its score and information for beta, by interval."""
    size, power = log_sizes(stats.percent), powers(stats.percent, beta)
    total = power.cumsum(axis=-1)
    mean = (power * size).cumsum(axis=-1) / total
    variance = (power * size**2).cumsum(axis=-1) / total - mean**2
    seats, observed = stats.totals[..., None], stats.log_size[..., None]
    loglik = beta[:, None, None] * observed - seats * np.log(total)
    return loglik, observed - seats * mean, seats * np.maximum(variance, 0)


class LogPosterior(NamedTuple):
    """The log posterior, with derivatives by theta, log sigma and beta."""

    loglik: Floats
    value: Floats
    weights: Floats  # w_z: the chance of each interval, given the seats
    moments: Floats  # sums over elections of E[x] and E[x² - 1], x the standardised threshold
    gradient: Floats
    hessian: Floats
    complete: Floats  # the diagonal information if the thresholds were seen


def evaluate(stats: SufficientStatistics, params: Floats, prior: Prior) -> LogPosterior:
    """Return the log posterior and its derivatives at each row (theta, sigma, beta)."""
    theta, sigma, beta = params.T
    x = (stats.edges - theta[:, None, None]) / sigma[:, None, None]
    log_seats, score, information = seat_terms(stats, beta)
    log_seats = np.where(x[..., :-1] > x[..., 1:], log_seats, -np.inf)

    # The mixture: each election's log h, and the weights w_z.
    joint = log_between(x) + log_seats
    top = joint.max(axis=-1, keepdims=True)
    weights = np.exp(joint - top)
    total = weights.sum(axis=-1, keepdims=True)
    weights /= total
    log_h = top + np.log(total)
    loglik = log_h.sum(axis=(1, 2)) + stats.constant
    value = loglik + log_prior(prior, theta, sigma)

    # If the threshold were seen, the scores would be x, x² - 1 and beta's score g. These are
    # their moments, given the seats. Each is a sum of phi(x) L_z / h at the intervals' ends, so
    # nothing is divided by an interval's tiny probability.
    square = x * x
    log_density, relative = -square / 2 - _LOG_ROOT_TWO_PI, log_seats - log_h
    upper = np.exp(log_density[..., :-1] + relative)
    lower = np.exp(log_density[..., 1:] + relative)
    first, second = lower - upper, lower * x[..., 1:] - upper * x[..., :-1]
    weighted = weights * score
    cells = (first, second, weighted, first * score, second * score, weighted * score)
    m1, m2, mg, m1g, m2g, mgg = np.stack(cells).sum(axis=-1)  # m2g is E[(x² - 1) g], and so on
    jump = np.zeros_like(x)
    jump[..., 1:] = lower
    jump[..., :-1] -= upper
    jump *= square
    m3, m4 = jump.sum(axis=-1), (jump * x).sum(axis=-1)  # E[x³ - 2x] and E[x⁴ - 3x²]
    known = (weights * information).sum(axis=-1)

    # Fisher's identity gives the gradient and Louis's the Hessian, in units where sigma is 1.
    scores = np.stack([m1, m2, mg], axis=-1)
    gradient = scores.sum(axis=1)
    moments = gradient[:, :2].copy()
    cross = m3 - m1
    curvature = np.stack([m2, cross, m1g, cross, m4 - m2, m2g, m1g, m2g, mgg - known], axis=-1)
    hessian = curvature.sum(axis=1).reshape(-1, 3, 3) - scores.mT @ scores

    # Add the prior's derivatives, and put theta back in percent.
    pull, spread = prior.kappa * theta / sigma, (prior.s2 + prior.kappa * theta**2) / sigma**2
    gradient[:, 0] -= pull
    gradient[:, 1] += spread - prior.nu - 3
    hessian[:, 0, 0] -= prior.kappa
    hessian[:, 0, 1] += 2 * pull
    hessian[:, 1, 0] += 2 * pull
    hessian[:, 1, 1] -= 2 * spread
    gradient[:, 0] /= sigma
    hessian[:, 0] /= sigma[:, None]
    hessian[:, :, 0] /= sigma[:, None]

    n = stats.totals.shape[-1]
    complete = np.empty_like(gradient)
    complete[:, 0] = (n + prior.kappa) / sigma**2
    complete[:, 1] = 2 * (n + prior.nu + 3)
    complete[:, 2] = known.sum(axis=1) + 1e-8
    return LogPosterior(loglik, value, weights, moments, gradient, hessian, complete)
