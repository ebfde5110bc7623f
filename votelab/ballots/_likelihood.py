"""The voters that a model is fitted to: their ballots, weights and covariates, as arrays."""

from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import NDArray

from votelab._core.arrays import Floats, Ints
from votelab.ballots._data import Ballots
from votelab.ballots._prefix_tree import Steps, choices_made


@dataclass(frozen=True)
class Voters:
    """Each row is some voters who are alike in all that the model sees."""

    orders: Ints
    counts: Ints
    weights: Floats  # the survey weight of each of them
    covariates: Floats  # (rows, covariates): centred, uncorrelated and of variance one
    n_candidates: int
    subsets: bool

    @classmethod
    def of(cls, ballots: Ballots, subsets: bool = False, covariates: Floats | None = None) -> Self:
        rows = len(ballots.counts)
        return cls(
            ballots.orders,
            ballots.counts,
            np.broadcast_to(1.0, rows) if ballots.weights is None else ballots.weights,
            np.empty((rows, 0)) if covariates is None else covariates,
            len(ballots.candidates),
            subsets,
        )

    def __len__(self) -> int:
        return len(self.counts)

    def __getitem__(self, rows: slice | np.ndarray) -> Self:
        return replace(
            self,
            orders=self.orders[rows],
            counts=self.counts[rows],
            weights=self.weights[rows],
            covariates=self.covariates[rows],
        )

    @property
    def mass(self) -> Floats:
        """How many voters each row stands for."""
        return self.counts * self.weights

    def choices(self) -> Ints:
        return choices_made(self.orders, self.n_candidates, self.subsets)

    def recounted(self, counts: Ints) -> Self:
        """The same rows with other counts, less those whose count is zero."""
        return replace(self, counts=counts)[counts > 0]


# Keeps every power and logarithm finite when a support or a weight heads for zero.
LOG_FLOOR = -100.0


@dataclass(frozen=True)
class Parameters:
    """Parameter values. With ``noise``, the last bloc is uniform and stays so."""

    log_weights: Floats  # (blocs,): with covariates, those of the average voter
    log_support: Floats  # (candidates, blocs)
    dampening: Floats  # (candidates - 1,): the last level offers no choice
    noise: bool = False
    slopes: Floats = field(default_factory=lambda: np.empty(0))  # (covariates, blocs)

    def __post_init__(self) -> None:
        object.__setattr__(self, "slopes", self.slopes.reshape(-1, self.n_blocs))

    @property
    def n_blocs(self) -> int:
        return len(self.log_weights)

    @property
    def n_free_blocs(self) -> int:
        return self.n_blocs - self.noise

    def dampened(self) -> Floats:
        """Log of support ** dampening, by level, candidate and bloc."""
        return self.dampening[:, None, None] * self.log_support

    def log_priors(self, covariates: Floats) -> Floats:
        """Log of the weights, by voter and bloc."""
        return log_normalise(self.log_weights[:, None] + self.slopes.T @ covariates.T).T

    def largest_first(self, sizes: Floats) -> Self:
        order = np.arange(self.n_blocs)
        order[: self.n_free_blocs] = np.argsort(-sizes[: self.n_free_blocs])
        return replace(
            self,
            log_weights=self.log_weights[order],
            log_support=self.log_support[:, order],
            slopes=self.slopes[:, order],
        )

    def vector(self) -> Floats:
        """The coordinates: log-weights, each bloc's log-support, dampening, and slopes."""
        parts = (self.log_weights, self.log_support.T, self.dampening, self.slopes)
        return np.concatenate([part.ravel() for part in parts])

    def from_vector(self, values: Floats) -> Self:
        """Parameters of the same shape. Shares are rescaled to sum to one."""
        support = self.n_blocs
        levels = support + self.log_support.size
        slopes = levels + len(self.dampening)
        return replace(
            self,
            log_weights=log_normalise(values[:support]),
            log_support=log_normalise(values[support:levels].reshape(self.n_blocs, -1).T),
            dampening=values[levels:slopes],
            slopes=values[slopes:],
        )

    def kinds(self) -> NDArray[np.str_]:
        """What each coordinate is."""
        sizes = (self.n_blocs, self.log_support.size, len(self.dampening), self.slopes.size)
        return np.repeat(["weight", "support", "dampening", "slope"], sizes)

    def fixed(self, benter: bool) -> NDArray[np.bool_]:
        """Which coordinates the model fixes."""
        weights = np.full(self.n_blocs, self.n_blocs == 1)
        support = np.repeat(np.arange(self.n_blocs) >= self.n_free_blocs, len(self.log_support))
        levels = (np.arange(len(self.dampening)) == 0) | (not benter)
        return np.concatenate([weights, support, levels, np.zeros(self.slopes.size, dtype=bool)])


def log_normalise(logits: Floats) -> Floats:
    """Shift each column so that its exponentials sum to one."""
    shifted = logits - logits.max(axis=0)
    return np.maximum(shifted - np.log(np.exp(shifted).sum(axis=0)), LOG_FLOOR)


@dataclass(frozen=True)
class Ascent:
    """Where an optimiser ended, and its log-likelihood after each iteration."""

    params: Parameters
    trace: list[float]
    converged: bool

    @property
    def loglik(self) -> float:
        return self.trace[-1]

    def then(self, rest: "Ascent") -> "Ascent":
        return replace(rest, trace=self.trace + rest.trace[1:])


# Ballots are processed in chunks of about this many steps, which bounds working memory.
STEPS_PER_CHUNK = 150_000
_UNDERFLOW = 1e-250


@dataclass(frozen=True)
class Expectations:
    """What an E-step yields. The gradient and the MM updates both follow from it."""

    loglik: float
    sizes: Floats  # expected voters in each bloc
    chosen: Floats  # expected choices, by level, candidate and bloc
    exposure: Floats  # sum of 1 / denominator over the steps at which a candidate was on offer
    surprise: Floats  # memberships less weights, summed alone and then times each covariate

    def __add__(self, other: "Expectations") -> "Expectations":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Expectations(*(ours + theirs for ours, theirs in pairs))


class Chunk:
    """The likelihood of as many ballots as are handled at once."""

    def __init__(self, voters: Voters) -> None:
        self.voters = voters
        self._steps = Steps(voters.orders, voters.n_candidates, voters.subsets)

    def _log_priors(self, params: Parameters) -> Floats:
        """Log pi, by voter and bloc; or only by bloc, if there are no covariates."""
        if params.slopes.size:
            return params.log_priors(self.voters.covariates)
        return params.log_weights

    def _joint(self, log_priors: Floats, terms: Floats) -> tuple[Floats, Floats, Floats]:
        """Return pi * f, its sum over the blocs, and the log of a factor left out of both."""
        ones = np.ones(terms.shape[1])
        if log_priors.ndim == 2:
            joint = self._steps.chances(terms, ones) * np.exp(log_priors)
        else:
            joint = self._steps.chances(terms, np.exp(log_priors))
        total = joint @ ones  # far faster than a sum along short rows
        if total.min() > _UNDERFLOW:
            return joint, total, np.zeros(1)
        log_joint = self._steps.log_chances(terms) + log_priors
        peak = log_joint.max(axis=1)
        joint = np.exp(log_joint - peak[:, None])
        return joint, joint.sum(axis=1), peak

    def posterior(self, params: Parameters) -> tuple[Floats, Floats]:
        terms = self._steps.terms(np.exp(params.dampened()), self._steps.available())
        joint, total, left_out = self._joint(self._log_priors(params), terms)
        return left_out + np.log(total), joint / total[:, None]

    def expectations(self, params: Parameters) -> Expectations:
        available, mass = self._steps.available(), self.voters.mass
        terms = self._steps.terms(np.exp(params.dampened()), available)
        log_priors = self._log_priors(params)
        members, total, left_out = self._joint(log_priors, terms)
        members *= (mass / total)[:, None]
        sizes = np.ones(len(mass)) @ members
        if params.slopes.size:
            gaps = members - mass[:, None] * np.exp(log_priors)
            surprise = np.vstack([gaps.sum(axis=0), self.voters.covariates.T @ gaps])
        else:
            surprise = (sizes - sizes.sum() * np.exp(params.log_weights))[None]
        loglik = float(mass @ (left_out + np.log(total)))
        return Expectations(loglik, sizes, *self._steps.totals(members, terms, available), surprise)


class Likelihood:
    """The likelihood of all the voters' ballots."""

    def __init__(self, voters: Voters) -> None:
        self.voters = voters
        steps = np.cumsum(voters.choices())
        self.n_steps = int(steps[-1])
        marks = np.arange(STEPS_PER_CHUNK, self.n_steps, STEPS_PER_CHUNK)
        cuts = np.unique([0, *np.searchsorted(steps, marks, side="right"), len(voters)])
        self.chunks = [Chunk(voters[start:stop]) for start, stop in pairwise(cuts)]

    def expectations(self, params: Parameters) -> Expectations:
        parts = (chunk.expectations(params) for chunk in self.chunks)
        return sum(parts, next(parts))

    def posterior(self, params: Parameters) -> tuple[Floats, Floats]:
        """Return each ballot's log-probability and its memberships."""
        logprob, memberships = zip(*(chunk.posterior(params) for chunk in self.chunks), strict=True)
        return np.concatenate(logprob), np.concatenate(memberships)


def gradient(params: Parameters, expected: Expectations) -> Parameters:
    """Derivatives of the log-likelihood, each in the place of its parameter."""
    residual = expected.chosen - expected.exposure * np.exp(params.dampened())
    return Parameters(
        expected.surprise[0],
        np.einsum("t,tjk->jk", params.dampening, residual),
        np.einsum("jk,tjk->t", params.log_support, residual),
        slopes=expected.surprise[1:],
    )
