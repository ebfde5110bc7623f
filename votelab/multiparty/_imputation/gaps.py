"""A table with gaps, and the t distribution of each row's gaps given the rest of it.

The chapter "The paper's method" derives that distribution by regression. "Data augmentation" gives
the form used here. A row holds the parties' log votes, then any other variables, and the matrix D
turns it into the variables of the t: log-ratios, then those others. With Q = D' inv(Sigma) D, the
errors e in the gaps g have the scatter inv(Q_gg), and the centre -inv(Q_gg) Q_go e_o.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from votelab._core.arrays import Floats, matvec, unique_rows
from votelab.multiparty._model import student
from votelab.multiparty._model.districts import Parties


class Model(NamedTuple):
    coefficients: Floats  # predictors by variables
    scatter: Floats
    nu: float


class Given(NamedTuple):
    errors: Floats  # rows by columns, with each gap at its centre
    left: Floats  # for each kind of open row, the scatter of its gaps, padded with zeros
    distance: Floats  # of what was seen
    log_determinant: Floats  # of its scatter


class Gaps:
    """``values`` has NaN for every gap. Only differences between its log votes mean anything."""

    def __init__(self, values: Floats, predictors: Floats, parties: Parties) -> None:
        self.values, self.predictors, self.parties = values, predictors, parties
        n_parties = len(parties.names)
        others = np.eye(values.shape[1] - n_parties)
        self.contrast = block_diag(parties.contrast, others)
        self.embedding = block_diag(parties.embedding, others)
        self.known = ~np.isnan(values)
        self.used = self.known[:, :n_parties].copy()  # the votes that are data
        # Where no vote is seen, one is set to zero, which says nothing of any ratio.
        self.known[~self.used.any(axis=1), 0] = True
        self.anchored = np.nan_to_num(values)
        self.sizes = self.known.sum(axis=1) - 1  # the number of variables seen
        self.open = np.flatnonzero(~self.known.all(axis=1))
        kinds, self.kind_of = unique_rows(~self.known[self.open])
        self._squares = kinds[:, :, None] & kinds[:, None, :]

    def take(self, rows: np.ndarray) -> "Gaps":
        return Gaps(self.values[rows], self.predictors[rows], self.parties)

    def precision(self, scatter: Floats) -> Floats:
        """The matrix Q."""
        return self.contrast.T @ np.linalg.inv(scatter) @ self.contrast

    def given(self, mean: Floats, scatter: Floats) -> Given:
        """``mean`` is rows by variables. Both arguments may have a leading axis of models."""
        errors = (self.anchored - mean @ self.embedding.T) * self.known
        left = np.zeros((*scatter.shape[:-2], *self._squares.shape))
        log_determinant = np.zeros(errors.shape[:-1])
        if len(self.open):
            precision = self.precision(scatter)
            # Padding Q_gg with the identity lets NumPy invert every kind's at once.
            padded = np.where(self._squares, precision[..., None, :, :], np.eye(errors.shape[-1]))
            left = self._squares * np.linalg.inv(padded)
            pull = errors[..., self.open, :] @ precision
            errors[..., self.open, :] -= matvec(left[..., self.kind_of, :, :], pull)
            log_determinant[..., self.open] = np.linalg.slogdet(padded)[1][..., self.kind_of]
        # A row whose gaps are at their centre is just as far out as its seen part.
        distance, whole = student.distances(errors @ self.contrast.T, scatter)
        return Given(errors, left, distance, log_determinant + whole[..., None])

    def total_left(self, given: Given, counts: Floats) -> Floats:
        """The sum of the scatter left in the rows' variables, each taken ``counts`` times."""
        each = np.bincount(self.kind_of, counts[self.open], len(given.left))
        return self.contrast @ np.tensordot(each, given.left, 1) @ self.contrast.T

    def conditional(self, model: Model) -> "RowT":
        """The distribution of the open rows."""
        mean = self.predictors @ model.coefficients
        given = self.given(mean, model.scatter)
        known = np.eye(self.values.shape[1]) * ~self._squares
        factor = self._squares * np.linalg.cholesky(given.left + known)
        stretch = student.weights(given.distance, self.sizes, model.nu)[self.open] ** -0.5
        centre = np.where(self.known, self.anchored, mean @ self.embedding.T + given.errors)
        factor = stretch[:, None, None] * factor[self.kind_of]
        return RowT(centre[self.open], factor, model.nu + self.sizes[self.open])


class RowT(NamedTuple):
    """A multivariate t of its own for each row."""

    centre: Floats
    factor: Floats  # rows by columns by columns: a Cholesky factor, padded with zeros
    nu: Floats

    def sample(self, draws: int, rng: np.random.Generator, rows: np.ndarray) -> Floats:
        """Those rows by draws by columns."""
        shape = (len(rows), draws, self.centre.shape[1])
        errors = student.standard_draws(self.nu[rows, None, None], shape, rng)
        return self.centre[rows, None] + errors @ self.factor[rows].mT
