"""Quantities of interest, for any fit that can draw its parameters."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri, softmax
from scipy.stats import qmc

from votelab._core.arrays import Floats, Seed, generator
from votelab._core.errors import InputError, check_whole
from votelab._core.results import Estimate
from votelab._tables.sheet import NewRows
from votelab.multiparty._model import student
from votelab.multiparty._model.equations import Equations
from votelab.multiparty._model.likelihood import means
from votelab.multiparty._model.logistic import LogisticT
from votelab.multiparty._model.simulations import Effect, Simulations

_MAX_CELLS = 100_000_000


class Parameters(NamedTuple):
    coefficients: Floats
    scatter: Floats
    nu: Floats


class Quantities(Estimate):
    _equations: Equations
    _estimate: Parameters

    @abstractmethod
    def _draw(self, draws: int, rng: np.random.Generator) -> Parameters:
        """Parameters from their approximate posterior, with draws on the first axis."""

    @property
    def parties(self) -> list[str]:
        """The parties, in the order given."""
        return list(self._equations.parties.names)

    @property
    def reference(self) -> str:
        """The party in the denominator of the log-ratios."""
        return self._equations.parties.reference

    @property
    def coefficients(self) -> pd.DataFrame:
        """Terms by equations."""
        return self._equations.table(self._estimate.coefficients)

    @property
    def scatter(self) -> pd.DataFrame:
        """The scatter matrix of the log-ratios."""
        names = self._equations.parties.equations
        return pd.DataFrame(self._estimate.scatter, names, names)

    @property
    def nu(self) -> float:
        """The degrees of freedom."""
        return float(self._estimate.nu)

    def distribution(self, new: NewRows = None) -> LogisticT:
        """Return the fitted distribution of one district's shares."""
        mean = means(self._equations.apply(new)[1], self._estimate.coefficients)
        if np.ptp(mean, axis=0).any():
            raise InputError("The districts have different means. Pass one row of covariates.")
        centre = pd.Series(self._equations.parties.shares(mean[0]), self.parties)
        return LogisticT(centre, self._estimate.scatter, self.nu, self.reference)

    def expected(self, new: NewRows = None, seed: Seed = 0) -> pd.DataFrame:
        """Return expected shares at the estimates: rows by parties.

        ``new`` is a table or a dict of covariates; by default, the fitted districts. The average
        over the errors uses 4,096 quasi-random points.
        """
        rows, matrices = self._equations.apply(new)
        uniform = qmc.Sobol(len(self.parties), seed=generator(seed)).random(2048)
        return pd.DataFrame(self._average(matrices, self._estimate, uniform), rows, self.parties)

    def simulate_expected(
        self, new: NewRows = None, draws: int = 1000, seed: Seed = 0
    ) -> Simulations:
        """Return draws of the expected shares. They vary only with the parameters."""
        rows, matrices = self._equations.apply(new)
        self._check_size(draws, len(rows))
        values = [self._average(matrices, *each) for each in self._settings(draws, seed)]
        return Simulations("Expected vote", np.array(values), rows, self.parties)

    def effect(self, before: NewRows, after: NewRows, draws: int = 1000, seed: Seed = 0) -> Effect:
        """Return draws of the change in expected shares, averaged over the rows.

        It is a causal effect only if nothing left out of the formula confounds it.
        """
        (rows, first), (others, second) = map(self._equations.apply, (before, after))
        self._check_size(draws, 1)
        if len(rows) != len(others):
            raise InputError(f"before has {len(rows)} rows and after {len(others)}. Match them.")
        both = [np.vstack(pair) for pair in zip(first, second, strict=True)]
        averages = (self._average(both, *each) for each in self._settings(draws, seed))
        values = [(shares[len(rows) :] - shares[: len(rows)]).mean(axis=0) for shares in averages]
        return Effect("Effect", np.array(values)[:, None], pd.Index(["average"]), self.parties)

    def predict(self, new: NewRows = None, draws: int = 1000, seed: Seed = 0) -> Simulations:
        """Return draws of the shares themselves, with estimation and fundamental variability."""
        rows, matrices = self._equations.apply(new)
        self._check_size(draws, len(rows))
        rng, parties = generator(seed), self._equations.parties
        coefficients, scatter, nu = self._draw(draws, rng)
        errors = rng.standard_normal((draws, len(rows), len(parties.equations)))
        errors /= student.random_divisors(nu[:, None, None], (draws, len(rows), 1), rng)
        logs = means(matrices, coefficients) @ parties.embedding.T
        logs += errors @ parties.error_factor(scatter).mT
        return Simulations("Predicted vote", softmax(logs, axis=-1), rows, self.parties)

    def win_probability(
        self, new: NewRows = None, draws: int = 4000, seed: Seed = 0
    ) -> pd.DataFrame:
        """Return each party's chance of having the most votes: rows by parties."""
        predicted = self.predict(new, draws, seed)
        wins = predicted.draws == predicted.draws.max(axis=-1, keepdims=True)
        return pd.DataFrame(wins.mean(axis=0), predicted.rows, self.parties)

    def _check_size(self, draws: int, rows: int) -> None:
        check_whole("draws", draws, 2)
        if draws * rows * len(self.parties) > _MAX_CELLS:
            raise InputError(f"Draws times rows times parties may not exceed {_MAX_CELLS:,}.")

    def _settings(self, draws: int, seed: Seed) -> list[tuple[Parameters, Floats]]:
        """For each draw, its parameters and its own shift of one set of quasi-random points."""
        rng = generator(seed)
        points = qmc.Sobol(len(self.parties), seed=rng).random(128)
        drawn = zip(*self._draw(draws, rng), strict=True)
        return [(Parameters(*each), (points + rng.random(points.shape[1])) % 1) for each in drawn]

    def _average(self, matrices: Sequence[Floats], at: Parameters, uniform: Floats) -> Floats:
        parties, uniform = self._equations.parties, uniform.clip(1e-12, 1 - 1e-12)
        errors = ndtri(uniform[:, 1:]) / student.divisors(uniform[:, :1], at.nu)
        errors = errors @ parties.error_factor(at.scatter).T
        luck = softmax(np.vstack([errors, -errors]), axis=1) + 1e-150
        centre = parties.shares(means(matrices, at.coefficients))
        # A share is centre times luck over their sum, so the average needs only matrix products.
        parts = np.array_split(centre, -(-len(centre) // 256))
        return np.vstack([part * (1 / (part @ luck.T) @ luck) for part in parts]) / len(luck)
