"""The likelihood of districts that are known only to lie in a region."""

from collections.abc import Callable

import numpy as np

from votelab._core.arrays import Floats, Ints
from votelab.multiparty._full.ghk import Simulator
from votelab.multiparty._full.quadrature import Orthants, bivariate, univariate
from votelab.multiparty._model.blocks import Terms
from votelab.multiparty._model.districts import Parties


class Censored:
    """Districts known only to have every absent party below every present one.

    Split by which absent party is largest, or which present one is smallest, whichever gives fewer
    cases. In each case one party is compared with every other, so the region is an orthant.
    """

    def __init__(
        self,
        rows: Ints,
        stood: np.ndarray,
        parties: Parties,
        guess: tuple[Floats, Floats],
        points: int,
        rng: np.random.Generator,
    ) -> None:
        order = parties.canonical
        stood, embedding = stood[:, order], parties.embedding[order]
        pivots = stood == (2 * stood.sum(axis=1, keepdims=True) < stood.shape[1])
        self.rows, (self._owner, pivot) = rows, np.nonzero(pivots)
        self._first = np.searchsorted(self._owner, np.arange(len(rows)))
        signs = np.where(stood[self._owner], 1.0, -1.0)[..., None]
        contrasts = signs * (embedding - embedding[pivot, None])
        size = embedding.shape[1]
        self._contrasts = contrasts[np.arange(size + 1) != pivot[:, None]].reshape(-1, size, size)
        self._orthants: Callable[[Floats, Floats, float], Orthants] = univariate
        if size == 2:
            self._orthants = bivariate
        elif size > 2:
            # GHK is most accurate with the tightest limits first. The order then stays fixed.
            limits, scatter = self._project(*guess)
            tightness = limits / np.sqrt(np.diagonal(scatter, axis1=1, axis2=2))
            ranks = np.argsort(tightness.round(8), axis=1, kind="stable")
            self._contrasts = np.take_along_axis(self._contrasts, ranks[..., None], axis=1)
            self._orthants = Simulator(len(pivot), size, points, rng)

    def _project(self, mean: Floats, scatter: Floats) -> tuple[Floats, Floats]:
        contrasts = self._contrasts
        return (contrasts @ mean[self._owner, :, None])[..., 0], contrasts @ scatter @ contrasts.mT

    def loglik(self, mean: Floats, scatter: Floats, nu: Floats) -> Floats:
        return np.array(
            [self.terms(*each).loglik.sum() for each in zip(mean, scatter, nu, strict=True)]
        )

    def terms(self, mean: Floats, scatter: Floats, nu: float) -> Terms:
        log_p, by_limits, by_scatter, by_nu = self._orthants(*self._project(mean, scatter), nu)
        loglik = np.logaddexp.reduceat(log_p, self._first)
        share = np.exp(log_p - loglik[self._owner])
        weighted = share[:, None, None] * self._contrasts.mT
        by_mean = np.add.reduceat((weighted @ by_limits[..., None])[..., 0], self._first)
        return Terms(
            loglik, by_mean, (weighted @ by_scatter @ self._contrasts).sum(0), float(share @ by_nu)
        )
