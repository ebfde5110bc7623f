"""The likelihood of districts where those who stood keep their ratios.

It is the density of those ratios, times the chance, given them, that each weak absentee is below
the smallest party that stood. The chapter "Why is a party absent?" derives it. There S and A
pick out the seen and the absent parties' log-ratios to that smallest party, and G is the matrix
that regresses the absent on the seen.
"""

from typing import NamedTuple

import numpy as np

from votelab._core.arrays import Floats, Ints, matvec
from votelab.multiparty._full.ghk import Simulator
from votelab.multiparty._full.orthants import Integration, tightest_first
from votelab.multiparty._model import student
from votelab.multiparty._model.blocks import Block, Terms
from votelab.multiparty._model.districts import Parties


class _Given(NamedTuple):
    """Each district's t, conditioned on its seen ratios."""

    distance: Floats
    log_determinant: Floats
    precision: Floats  # of the seen ratios, carried back to the equations: S' (S Sigma S')^-1 S
    pull: Floats  # half the slope of the distance by the district's log-ratios
    unexplained: Floats  # A - G S, the part of the absentees' ratios that the seen ones leave
    limits: Floats  # how far the absentees' centres lie below zero
    spread: Floats  # their scatter, before it is stretched for the distance


class Ratios(Block):
    """Every row must have equally many parties with ``shares``, and equally many ``below``."""

    def __init__(
        self, rows: Ints, shares: Floats, below: np.ndarray, parties: Parties, how: Integration
    ) -> None:
        order = parties.canonical
        shares, below, embedding = shares[:, order], below[:, order], parties.embedding[order]
        smallest = np.where(shares > 0, shares, np.inf).argmin(axis=1)
        seen = (shares > 0) & (np.arange(len(order)) != smallest[:, None])
        contrasts, shape = embedding - embedding[smallest, None], (len(rows), -1, len(order) - 1)
        self.rows, self._seen = rows, contrasts[seen].reshape(shape)
        least = shares[np.arange(len(rows)), smallest]
        self._values = np.log(shares[seen].reshape(len(rows), -1) / least[:, None])
        self._absent = contrasts[below].reshape(len(rows), below[0].sum(), shape[2])
        given = self._given(how.mean[rows], how.scatter)
        ranks = tightest_first(given.limits, given.spread)
        self._absent = np.take_along_axis(self._absent, ranks, axis=1)
        self._orthants = how.integrator(*self._absent.shape[:2])
        self.simulated = isinstance(self._orthants, Simulator)

    def _given(self, mean: Floats, scatter: Floats) -> _Given:
        seen, absent = self._seen, self._absent
        residuals, block = self._values - matvec(seen, mean), seen @ scatter @ seen.mT
        log_determinant = 2 * np.log(np.linalg.cholesky(block).diagonal(0, 1, 2)).sum(axis=1)
        inverse = np.linalg.inv(block)
        scaled, precision = matvec(inverse, residuals), seen.mT @ inverse @ seen
        pull = matvec(seen.mT, scaled)
        unexplained = absent - absent @ scatter @ precision
        limits = -matvec(absent, mean + pull @ scatter)
        spread = unexplained @ scatter @ unexplained.mT
        distance = np.vecdot(residuals, scaled)
        return _Given(distance, log_determinant, precision, pull, unexplained, limits, spread)

    def terms(self, mean: Floats, scatter: Floats, nu: float) -> Terms:
        given, size = self._given(mean, scatter), self._seen.shape[1]
        weight = student.weights(given.distance, size, nu)
        loglik = student.log_density(given.distance, given.log_determinant, size, nu)
        by_distance, by_nu = -weight / 2, student.nu_score(given.distance, size, nu).sum()
        by_mean, by_scatter = np.zeros_like(mean), -given.precision.sum(axis=0) / 2
        if self._absent.shape[1]:
            # An outlier among those who stood stretches the absentees' scatter, by 1 / weight.
            stretch = 1 / weight[:, None, None]
            log_p, by_limits, by_spread, by_df = self._orthants(
                given.limits, stretch * given.spread, nu + size
            )
            by_stretch = (by_spread * given.spread).sum(axis=(1, 2))
            loglik += log_p
            by_distance += by_stretch / (nu + size)
            by_nu += by_df.sum() + by_stretch @ (size - given.distance) / (nu + size) ** 2
            by_mean = -matvec(given.unexplained.mT, by_limits)
            through_centres = by_mean.T @ given.pull
            by_scatter += (through_centres + through_centres.T) / 2
            by_scatter += (given.unexplained.mT @ (stretch * by_spread) @ given.unexplained).sum(0)
        by_mean -= 2 * by_distance[:, None] * given.pull
        by_scatter -= (by_distance * given.pull.T) @ given.pull
        return Terms(loglik, by_mean, by_scatter, by_nu)
