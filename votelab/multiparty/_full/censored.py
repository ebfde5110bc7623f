"""The likelihood of districts that are known only to lie in a region.

The chapter "Orthants in many dimensions" derives it. Each matrix of contrasts is its D.
"""

import numpy as np

from votelab._core.arrays import Floats, Ints, matvec
from votelab.multiparty._full.ghk import Simulator
from votelab.multiparty._full.orthants import Integration, tightest_first
from votelab.multiparty._model.blocks import Block, Terms
from votelab.multiparty._model.districts import Parties


class Censored(Block):
    """Districts known only to have the parties ``below`` under every party that ``stood``.

    Split by which absent party is largest, or which present one is smallest, whichever gives fewer
    cases. In each case one party is compared with every other, so the region is an orthant. A
    party in neither mask is compared with none. Every row must compare equally many.
    """

    def __init__(
        self, rows: Ints, stood: np.ndarray, below: np.ndarray, parties: Parties, how: Integration
    ) -> None:
        order = parties.canonical
        stood, below, embedding = stood[:, order], below[:, order], parties.embedding[order]
        fewer_stood = stood.sum(axis=1, keepdims=True) < below.sum(axis=1, keepdims=True)
        self.rows, (self._owner, pivot) = rows, np.nonzero(np.where(fewer_stood, stood, below))
        self._first = np.searchsorted(self._owner, np.arange(len(rows)))
        signs = np.where(stood[self._owner], 1.0, -1.0)[..., None]
        contrasts = signs * (embedding - embedding[pivot, None])
        compared = (stood | below)[self._owner] & (np.arange(len(order)) != pivot[:, None])
        self._contrasts = contrasts[compared].reshape(len(pivot), -1, embedding.shape[1])
        ranks = tightest_first(*self._project(how.mean[rows], how.scatter))
        self._contrasts = np.take_along_axis(self._contrasts, ranks, axis=1)
        self._orthants = how.integrator(*self._contrasts.shape[:2])
        self.simulated = isinstance(self._orthants, Simulator)

    def _project(self, mean: Floats, scatter: Floats) -> tuple[Floats, Floats]:
        contrasts = self._contrasts
        return matvec(contrasts, mean[self._owner]), contrasts @ scatter @ contrasts.mT

    def loglik(self, mean: Floats, scatter: Floats, nu: Floats) -> Floats:
        if not isinstance(self._orthants, Simulator):
            return super().loglik(mean, scatter, nu)
        sets = zip(mean, scatter, nu, strict=True)
        log_p = [self._orthants.log_p(*self._project(m, s), df) for m, s, df in sets]
        return np.logaddexp.reduceat(log_p, self._first, axis=1).sum(axis=1)

    def terms(self, mean: Floats, scatter: Floats, nu: float) -> Terms:
        log_p, by_limits, by_scatter, by_nu = self._orthants(*self._project(mean, scatter), nu)
        loglik = np.logaddexp.reduceat(log_p, self._first)
        # The slope of the log of a sum is each part's slope, weighted by its share of the sum.
        share = np.exp(log_p - loglik[self._owner])
        weighted = share[:, None, None] * self._contrasts.mT
        by_mean = np.add.reduceat(matvec(weighted, by_limits), self._first)
        return Terms(
            loglik, by_mean, (weighted @ by_scatter @ self._contrasts).sum(0), float(share @ by_nu)
        )
