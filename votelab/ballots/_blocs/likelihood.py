"""The likelihood of a Benter mixture. Plackett-Luce is the case without dampening.

A ballot is a sequence of *steps*, each the choice of one candidate from the set still
available. Ballots share steps and steps share sets, so every denominator is computed once, and
the log-probability of all ballots in all blocs is a sparse product.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from votelab._core.arrays import Floats, Ints, unique_rows

# Ballots are processed in chunks of about this many steps, which bounds working memory.
STEPS_PER_CHUNK = 200_000
# Keeps every power and logarithm finite when a support or a weight heads for zero.
LOG_FLOOR = -100.0


@dataclass(frozen=True)
class Parameters:
    """Parameter values. With ``noise``, the last bloc is uniform and stays so."""

    log_weights: Floats  # (blocs,)
    log_support: Floats  # (candidates, blocs)
    dampening: Floats  # (candidates - 1,): the last level offers no choice
    noise: bool = False

    @property
    def n_blocs(self) -> int:
        return len(self.log_weights)

    @property
    def n_free_blocs(self) -> int:
        return self.n_blocs - self.noise

    def dampened(self) -> Floats:
        """Log of support ** dampening, by level, candidate and bloc."""
        return self.dampening[:, None, None] * self.log_support

    def largest_first(self) -> "Parameters":
        order = np.arange(self.n_blocs)
        order[: self.n_free_blocs] = np.argsort(-self.log_weights[: self.n_free_blocs])
        return replace(
            self, log_weights=self.log_weights[order], log_support=self.log_support[:, order]
        )

    def fixed(self, benter: bool) -> NDArray[np.bool_]:
        """Which values the model fixes: among the weights, each bloc's support, the dampening."""
        support = np.repeat(np.arange(self.n_blocs) >= self.n_free_blocs, len(self.log_support))
        levels = (np.arange(len(self.dampening)) == 0) | (not benter)
        return np.concatenate([np.full(self.n_blocs, self.n_blocs == 1), support, levels])


def log_normalise(logits: Floats) -> Floats:
    """Shift each column so that its exponentials sum to one."""
    shifted = logits - logits.max(axis=0)
    return np.maximum(shifted - np.log(np.exp(shifted).sum(axis=0)), LOG_FLOOR)


@dataclass(frozen=True)
class Expectations:
    """What an E-step yields. The gradient and the MM updates both follow from it."""

    loglik: float
    sizes: Floats  # expected voters in each bloc
    chosen: Floats  # expected choices, by level, candidate and bloc
    exposure: Floats  # sum of 1 / denominator over the steps at which a candidate was on offer


@dataclass(frozen=True)
class Ascent:
    """Where an optimiser ended, and its log-likelihood after each iteration."""

    params: Parameters
    trace: list[float]
    converged: bool

    @property
    def loglik(self) -> float:
        return self.trace[-1]


class Chunk:
    """Some distinct ballots, indexed by the steps they take."""

    def __init__(self, orders: Ints, counts: Ints, n_candidates: int, ones: Floats) -> None:
        self.counts = counts.astype(float)
        self.n_candidates = n = n_candidates
        orders = orders[:, : n - 1]
        step_of = np.zeros(orders.shape, dtype=np.int32)
        set_of = np.zeros(len(orders), dtype=np.int64)
        sets = np.packbits(np.ones((1, n), dtype=bool), axis=1)
        self._packed_sets = []
        terms = []
        n_steps, n_terms = 0, (n - 1) * n
        for level, column in enumerate(orders.T):
            active = np.flatnonzero(column >= 0)
            if not len(active):
                break
            keys, step = np.unique(set_of[active] * n + column[active], return_inverse=True)
            source, choice = np.divmod(keys, n)
            step_of[active, level] = n_steps + step
            terms.append(np.column_stack([level * n + choice, n_terms + source]))
            self._packed_sets.append(sets)
            n_steps, n_terms = n_steps + len(keys), n_terms + len(sets)
            left = sets[source]
            left[np.arange(len(keys)), choice // 8] ^= (128 >> choice % 8).astype(np.uint8)
            sets, next_set = unique_rows(left)
            set_of[active] = next_set[step]
        taken = orders >= 0
        # ballots x steps, and steps x (numerator terms, then denominator terms)
        self.steps = _indicator(step_of[taken], taken.sum(axis=1), n_steps, ones)
        self.terms = _indicator(np.concatenate(terms).ravel(), np.full(n_steps, 2), n_terms, ones)
        self._steps_t, self._terms_t = self.steps.T, self.terms.T

    def available(self) -> list[Floats]:
        """For each level, a 0/1 matrix of its distinct sets by candidates."""
        return [
            np.unpackbits(packed, axis=1, count=self.n_candidates).astype(float)
            for packed in self._packed_sets
        ]

    def posterior(
        self, params: Parameters, available: list[Floats]
    ) -> tuple[Floats, Floats, Floats]:
        """Return each ballot's log-probability, its memberships, and the sets' denominators."""
        dampened = params.dampened()
        denominators = np.concatenate(
            [sets @ power for sets, power in zip(available, np.exp(dampened), strict=False)]
        )
        terms = np.concatenate([dampened.reshape(-1, params.n_blocs), -np.log(denominators)])
        terms[: self.n_candidates] += params.log_weights  # every ballot has one first choice
        joint = self.steps @ (self.terms @ terms)
        ones = np.ones(params.n_blocs)
        peak = np.zeros(len(joint))
        density = np.exp(joint)
        total = density @ ones
        if total.min() < 1e-250:  # rare, and row maxima would cost as much as all the rest
            peak = joint.max(axis=1)
            density = np.exp(joint - peak[:, None])
            total = density @ ones
        density *= (1 / total)[:, None]
        return peak + np.log(total), density, denominators

    def expectations(self, params: Parameters) -> Expectations:
        available = self.available()
        logprob, voters, denominators = self.posterior(params, available)
        voters *= self.counts[:, None]
        totals = self._terms_t @ (self._steps_t @ voters)
        n = self.n_candidates
        chosen = totals[: (n - 1) * n].reshape(n - 1, n, -1)
        rates = totals[(n - 1) * n :] / denominators
        exposure = np.zeros_like(chosen)
        first = 0
        for level, sets in enumerate(available):
            exposure[level] = sets.T @ rates[first : first + len(sets)]
            first += len(sets)
        return Expectations(float(self.counts @ logprob), chosen[0].sum(axis=0), chosen, exposure)


def _indicator(columns: Ints, per_row: Ints, width: int, ones: Floats) -> sparse.csr_array:
    pointers = np.concatenate([[0], np.cumsum(per_row)]).astype(np.int32)
    matrix = sparse.csr_array(
        (ones[: len(columns)], columns.astype(np.int32), pointers), shape=(len(per_row), width)
    )
    matrix.data = ones[: len(columns)]  # SciPy may have copied it; all chunks share one buffer
    return matrix


class Likelihood:
    """The likelihood of a set of ballots, given as padded orders and their counts."""

    def __init__(self, orders: Ints, counts: Ints, n_candidates: int) -> None:
        self.orders, self.counts, self.n_candidates = orders, counts, n_candidates
        self.n_voters = int(counts.sum())
        steps = np.cumsum((orders[:, : n_candidates - 1] >= 0).sum(axis=1))
        self.n_steps = int(steps[-1])
        cuts = np.searchsorted(steps, np.arange(0, self.n_steps, STEPS_PER_CHUNK), side="right")
        ones = np.ones(2 * min(self.n_steps, STEPS_PER_CHUNK + n_candidates))
        self.chunks = [
            Chunk(orders[start:stop], counts[start:stop], n_candidates, ones)
            for start, stop in pairwise(np.unique([*cuts, len(orders)]))
        ]

    def recounted(self, counts: Ints) -> "Likelihood":
        """The likelihood of the same rankings with other counts, some of which may be zero."""
        return Likelihood(self.orders[counts > 0], counts[counts > 0], self.n_candidates)

    def expectations(self, params: Parameters) -> Expectations:
        parts = (chunk.expectations(params) for chunk in self.chunks)
        total = next(parts)
        for part in parts:
            total = Expectations(
                total.loglik + part.loglik,
                total.sizes + part.sizes,
                total.chosen + part.chosen,
                total.exposure + part.exposure,
            )
        return total

    def posterior(self, params: Parameters) -> tuple[Floats, Floats]:
        """Return each ballot's log-probability and its memberships."""
        parts = [chunk.posterior(params, chunk.available())[:2] for chunk in self.chunks]
        return np.concatenate([p[0] for p in parts]), np.concatenate([p[1] for p in parts])


def gradient(params: Parameters, expected: Expectations) -> tuple[Floats, Floats, Floats]:
    """Derivatives of the log-likelihood in the log-weights, log-support and dampening."""
    residual = expected.chosen - expected.exposure * np.exp(params.dampened())
    return (
        expected.sizes - expected.sizes.sum() * np.exp(params.log_weights),
        np.einsum("t,tjk->jk", params.dampening, residual),
        np.einsum("jk,tjk->t", params.log_support, residual),
    )
