"""The voters that a model is fitted to: their ballots, weights and covariates, as arrays."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from votelab._core.arrays import Floats, Ints
from votelab.ballots._blocs.steps import choices_made
from votelab.ballots._data import Ballots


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
