"""The likelihood of a mixture of voting blocs, its E-step and its gradient.

At level t of their ballot, voter i chooses c_it from the candidates A_it who are still available.
Bloc k has the weight pi_k and the support p_kj, and level t has the dampening alpha_t. Then::

    D_itk  = sum over j in A_it of p_kj ** alpha_t
    f_ik   = product over t of p_k,c_it ** alpha_t / D_itk      (Benter; alpha = 1 is Plackett-Luce)
    loglik = sum over i of w_i log sum over k of pi_ik f_ik     (w_i is a survey weight, or 1)
    z_ik   = pi_ik f_ik / sum over l of pi_il f_il              (the memberships)

Without covariates pi_ik = pi_k. With covariates v_i it is the softmax of log pi_k + v_i' slopes_k,
which makes a mixture of experts.

``plain_loglik`` is these formulas as they stand. ``Likelihood`` gives the same far faster, and fits
use it. The chapters "Plackett-Luce and Benter", "Mixtures: finding the voting blocs" and "Who is in
each bloc?" derive them.
"""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from votelab._core.arrays import Floats, Ints
from votelab.ballots._data import Ballots
from votelab.ballots._prefix_tree import PrefixTree

# Keeps every power and logarithm finite when a support or a weight heads for zero.
LOG_FLOOR = -100.0
# Ballots are processed in chunks of about this many choices, which bounds working memory.
STEPS_PER_CHUNK = 150_000
_UNDERFLOW = 1e-250


@dataclass(frozen=True)
class Voters:
    """The data. Each row is some voters who are alike in all that the model sees."""

    orders: Ints  # c_it, padded with -1
    counts: Ints
    weights: Floats  # w_i, the survey weight of each voter in the row
    covariates: Floats  # v_i: centred, uncorrelated and of variance one
    n_candidates: int
    subsets: bool  # whether only the ranked candidates took part

    @classmethod
    def of(cls, ballots: Ballots, subsets: bool = False, covariates: Floats | None = None) -> Self:
        """Return the voters who cast these ballots."""
        rows, n = len(ballots.counts), len(ballots.candidates)
        weights = np.broadcast_to(1.0, rows) if ballots.weights is None else ballots.weights
        traits = np.empty((rows, 0)) if covariates is None else covariates
        return cls(ballots.orders, ballots.counts, weights, traits, n, subsets)

    def __len__(self) -> int:
        return len(self.counts)

    def __getitem__(self, rows: slice | np.ndarray) -> Self:
        by_row = ("orders", "counts", "weights", "covariates")
        return replace(self, **{name: getattr(self, name)[rows] for name in by_row})

    @property
    def mass(self) -> Floats:
        """How many voters each row stands for."""
        return self.counts * self.weights

    def choices(self) -> Ints:
        """Return how many choices each ballot makes. The last candidate left is no choice."""
        lengths = (self.orders >= 0).sum(axis=1)
        return lengths - 1 if self.subsets else np.minimum(lengths, self.n_candidates - 1)

    def ranks(self) -> Ints:
        """Return the last level at which each candidate is available on each ballot, or -1."""
        n = self.n_candidates
        rank = np.full((len(self), n + 1), -1 if self.subsets else n, dtype=np.int16)
        rank[np.arange(len(self))[:, None], self.orders] = np.arange(self.orders.shape[1])
        return rank[:, :n]  # the last column took the padding

    def recounted(self, counts: Ints) -> Self:
        """Return the same rows with other counts, less those whose count is zero."""
        return replace(self, counts=counts)[counts > 0]


@dataclass(frozen=True)
class Parameters:
    """Parameter values, and which of them the model fixes."""

    log_weights: Floats  # log pi, (blocs,): with covariates, those of the average voter
    log_support: Floats  # log p, (candidates, blocs)
    dampening: Floats  # alpha, (candidates - 1,): the last level offers no choice
    slopes: Floats  # (covariates, blocs)
    noise: bool = False  # whether the last bloc is uniform, and stays so
    benter: bool = True  # whether the dampening is estimated, or stays at 1

    @property
    def n_blocs(self) -> int:
        return len(self.log_weights)

    @property
    def n_free_blocs(self) -> int:
        return self.n_blocs - self.noise

    def powers(self) -> Floats:
        """Return p_kj ** alpha_t, by level, candidate and bloc."""
        return np.exp(self.dampening[:, None, None] * self.log_support)

    def log_priors(self, covariates: Floats) -> Floats:
        """Return log pi_ik, by voter and bloc."""
        return log_normalise(self.log_weights[:, None] + self.slopes.T @ covariates.T).T

    def vector(self) -> Floats:
        """Return the coordinates: log-weights, each bloc's log-support, dampening, and slopes."""
        parts = (self.log_weights, self.log_support.T, self.dampening, self.slopes)
        return np.concatenate([part.ravel() for part in parts])

    def updated(self, weights: Floats, support: Floats, alpha: Floats, slopes: Floats) -> Self:
        """Return the same model with new log-weights, log-support, dampening and slopes."""
        return type(self)(weights, support, alpha, slopes, self.noise, self.benter)

    def from_vector(self, values: Floats) -> Self:
        """Return the same model at other coordinates. Shares are rescaled to sum to one."""
        k = self.n_blocs
        levels = k + self.log_support.size
        slopes = levels + len(self.dampening)
        shares = log_normalise(values[:k]), log_normalise(values[k:levels].reshape(k, -1).T)
        return self.updated(*shares, values[levels:slopes], values[slopes:].reshape(-1, k))

    def is_dampening(self) -> NDArray[np.bool_]:
        """Return which coordinates are dampening, and so lie between 0 and 1."""
        sizes = (self.n_blocs + self.log_support.size, len(self.dampening), self.slopes.size)
        return np.repeat([False, True, False], sizes)

    def fixed(self) -> NDArray[np.bool_]:
        """Return which coordinates the model fixes."""
        weights = np.full(self.n_blocs, self.n_blocs == 1)
        support = np.repeat(np.arange(self.n_blocs) >= self.n_free_blocs, len(self.log_support))
        levels = (np.arange(len(self.dampening)) == 0) | (not self.benter)
        return np.concatenate([weights, support, levels, np.zeros(self.slopes.size, dtype=bool)])


def log_normalise(logits: Floats) -> Floats:
    """Shift each column so that its exponentials sum to one."""
    shifted = logits - logits.max(axis=0)
    return np.maximum(shifted - np.log(np.exp(shifted).sum(axis=0)), LOG_FLOOR)


def plain_loglik(voters: Voters, params: Parameters) -> float:
    """Return the log-likelihood, one choice at a time. The tests hold ``Likelihood`` to this."""
    p, pi = np.exp(params.log_support), np.exp(params.log_priors(voters.covariates))
    f = np.ones_like(pi)
    for i, order in enumerate(voters.orders):
        ranked = order[order >= 0]
        available = list(ranked if voters.subsets else range(voters.n_candidates))
        for choice, alpha in zip(ranked, params.dampening, strict=False):
            f[i] *= p[choice] ** alpha / (p[available] ** alpha).sum(axis=0)
            available.remove(choice)
    return float(voters.mass @ np.log((pi * f).sum(axis=1)))


class SufficientStatistics(NamedTuple):
    """The sums over voters that an E-step yields. The gradient and MM updates follow from them."""

    loglik: float
    sizes: Floats  # by bloc: the sum of z_ik
    chosen: Floats  # by level, candidate and bloc: the sum of z_ik where c_it = j
    exposure: Floats  # likewise: the sum of z_ik / D_itk where j is in A_it
    weight_score: Floats  # by term and bloc: the sum of (z_ik - pi_ik) times 1, and then times v_i


def gradient(params: Parameters, stats: SufficientStatistics) -> Parameters:
    """Return the derivatives of the log-likelihood, each in the place of its parameter."""
    residual = stats.chosen - stats.exposure * params.powers()  # choices made, less those expected
    by_support = np.einsum("t,tjk->jk", params.dampening, residual)
    by_dampening = np.einsum("jk,tjk->t", params.log_support, residual)
    return Parameters(stats.weight_score[0], by_support, by_dampening, stats.weight_score[1:])


class Likelihood:
    """The likelihood of all the voters' ballots, as a sum over chunks of them."""

    def __init__(self, voters: Voters) -> None:
        self.voters = voters
        steps = np.cumsum(voters.choices())
        self.n_steps = int(steps[-1])
        marks = np.arange(STEPS_PER_CHUNK, self.n_steps, STEPS_PER_CHUNK)
        cuts = np.unique([0, *np.searchsorted(steps, marks, side="right"), len(voters)])
        self.chunks = [voters[start:stop] for start, stop in pairwise(cuts)]
        self._trees = [PrefixTree(v.orders, v.choices(), v.ranks() >= 0) for v in self.chunks]

    def e_step(self, params: Parameters) -> SufficientStatistics:
        """Return the log-likelihood, and the sums that the memberships weight."""
        parts = zip(*map(partial(_e_step, params), self.chunks, self._trees), strict=True)
        return SufficientStatistics._make(sum(rest, first) for first, *rest in parts)

    def posterior(self, params: Parameters) -> tuple[Floats, Floats]:
        """Return each ballot's log-probability and its memberships z_ik."""
        logprobs, memberships = [], []
        for voters, tree in zip(self.chunks, self._trees, strict=True):
            terms = tree.terms(params.powers(), tree.available())
            joint, total, logprob = _joint(_log_priors(params, voters), tree, terms)
            logprobs.append(logprob)
            memberships.append(joint / total[:, None])
        return np.concatenate(logprobs), np.concatenate(memberships)


def _e_step(params: Parameters, voters: Voters, tree: PrefixTree) -> SufficientStatistics:
    """Return the sufficient statistics of one chunk."""
    available, mass, log_priors = tree.available(), voters.mass, _log_priors(params, voters)
    terms = tree.terms(params.powers(), available)
    members, total, logprob = _joint(log_priors, tree, terms)
    members *= (mass / total)[:, None]  # z_ik, times the number of voters in the row
    sizes = np.ones(len(mass)) @ members
    if params.slopes.size:
        residuals = members - mass[:, None] * np.exp(log_priors)
        score = np.vstack([residuals.sum(axis=0), voters.covariates.T @ residuals])
    else:
        score = (sizes - sizes.sum() * np.exp(log_priors))[None]
    chosen, exposure = tree.totals(members, terms, available)
    return SufficientStatistics(float(mass @ logprob), sizes, chosen, exposure, score)


def _log_priors(params: Parameters, voters: Voters) -> Floats:
    """Return log pi, by voter and bloc; or only by bloc, if there are no covariates."""
    return params.log_priors(voters.covariates) if params.slopes.size else params.log_weights


def _joint(log_priors: Floats, tree: PrefixTree, terms: Floats) -> tuple[Floats, Floats, Floats]:
    """Return pi_ik f_ik, its sum over the blocs, and the log of that sum.

    If they would underflow, the first two are divided by each row's largest value.
    """
    ones = np.ones(terms.shape[1])
    if log_priors.ndim == 2:
        joint = tree.chances(terms, ones) * np.exp(log_priors)
    else:
        joint = tree.chances(terms, np.exp(log_priors))
    total = joint @ ones  # far faster than a sum along short rows
    if total.min() > _UNDERFLOW:
        return joint, total, np.log(total)
    log_joint = tree.log_chances(terms) + log_priors
    largest = log_joint.max(axis=1)
    joint = np.exp(log_joint - largest[:, None])
    return joint, joint.sum(axis=1), largest + np.log(joint.sum(axis=1))
