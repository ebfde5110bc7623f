"""Quantities of interest, for any fit that can draw its parameters.

The chapter "From coefficients to votes" derives them.
"""

from abc import abstractmethod
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri, softmax
from scipy.stats import qmc

from votelab._core.arrays import Floats, Seed, generator
from votelab._core.errors import InputError, check_switch, check_whole
from votelab._core.notes import Notes
from votelab._core.results import Estimate
from votelab._io.districts import read_standing
from votelab._io.sheet import NewRows, Sheet
from votelab.multiparty._data import Districts, Equations
from votelab.multiparty._distribution import (
    LogisticT,
    t_divisors,
    t_draws,
)
from votelab.multiparty._likelihood import means
from votelab.multiparty._simulations import Effect, Seats, Simulations

_MAX_CELLS = 100_000_000


class Parameters(NamedTuple):
    coefficients: Floats
    scatter: Floats
    nu: Floats


class _Rows(NamedTuple):
    labels: pd.Index
    versions: list[list[Floats]]  # the equations' matrices, for each imputation of the covariates
    stands: np.ndarray  # rows by parties

    def version(self, draw: int) -> list[Floats]:
        return self.versions[draw % len(self.versions)]


def _wins(predicted: Simulations) -> np.ndarray:
    return predicted.draws.argmax(axis=-1)[..., None] == np.arange(len(predicted.parties))


class Quantities(Estimate):
    _equations: Equations
    _estimate: Parameters
    _districts: Districts
    _ignorable: np.ndarray  # by party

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
        """The coefficients, as terms by equations. Each party but the reference has one."""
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
        """Return the fitted distribution of one district's shares.

        Parameters
        ----------
        new
            One row of covariates, as a table or a dict. It may be left out if the model has none.

        Returns
        -------
        LogisticT
            The distribution at the estimates, if every party stood. It leaves out their
            uncertainty.
        """
        versions = self._rows(new, self._all(False)).versions
        mean = np.vstack([means(matrices, self._estimate.coefficients) for matrices in versions])
        if np.ptp(mean, axis=0).any():
            raise InputError("The districts have different means. Pass one row of covariates.")
        centre = pd.Series(self._equations.parties.shares(mean[0]), self.parties)
        return LogisticT(centre, self._estimate.scatter, self.nu, self.reference)

    def expected(
        self, new: NewRows = None, seed: Seed = 0, *, as_contested: bool = False
    ) -> pd.DataFrame:
        """Return expected shares at the estimates.

        Parameters
        ----------
        new
            A table or a dict of covariates. By default, the fitted districts.
        seed
            For the 4,096 quasi-random points on which the errors are averaged.
        as_contested
            By default, shares are those if every party stood. If True, they are among the parties
            that stand in each row: those with a number above zero in their own column of ``new``.
            The others get nothing, and those who stand keep their ratios, which is a further
            assumption if the fit took absence to be "last". The ballot is taken as given, so
            this understates a party that stands only where it is strong.

        Returns
        -------
        DataFrame
            Rows by parties. Each row adds up to 1.
        """
        rows = self._rows(new, self._all(as_contested))
        uniform = qmc.Sobol(len(self.parties), seed=generator(seed)).random(2048)
        each = [self._average(rows, k, self._estimate, uniform) for k in range(len(rows.versions))]
        return pd.DataFrame(np.mean(each, axis=0), rows.labels, self.parties)

    def simulate_expected(
        self, new: NewRows = None, draws: int = 1000, seed: Seed = 0, *, as_contested: bool = False
    ) -> Simulations:
        """Return draws of the :meth:`expected` shares. They vary only with the parameters.

        Parameters
        ----------
        new
            A table or a dict of covariates. By default, the fitted districts.
        draws
            The number of draws of the parameters.
        seed
            For the random draws. The same seed gives the same result; ``None`` gives fresh ones.
        as_contested
            By default, shares are those if every party stood. If True, they are among the parties
            that stand in each row: those with a number above zero in their own column of ``new``.
            The others get nothing, and those who stand keep their ratios, which is a further
            assumption if the fit took absence to be "last". This understates a party that stands
            only where it is strong.

        Returns
        -------
        Simulations
            Shares from 0 to 1, for each draw, row and party.
        """
        rows = self._rows(new, self._all(as_contested))
        self._check_size(draws, len(rows.labels))
        values = [self._average(rows, *each) for each in self._settings(draws, seed)]
        return Simulations("Expected vote", np.array(values), rows.labels, self.parties)

    def effect(
        self,
        before: NewRows,
        after: NewRows,
        draws: int = 1000,
        seed: Seed = 0,
        *,
        as_contested: bool = False,
    ) -> Effect:
        """Return draws of the change in :meth:`expected` shares, averaged over the rows.

        It is a causal effect only if nothing left out of the formula confounds it.

        Parameters
        ----------
        before, after
            Covariates before and after the change: tables or dicts, with the same number of rows.
            ``None`` stands for the fitted districts.
        draws
            The number of draws of the parameters.
        seed
            For the random draws. The same seed gives the same result; ``None`` gives fresh ones.
        as_contested
            By default, shares are those if every party stood. If True, they are among the parties
            that stand in each row: those with a number above zero in their own column of ``before``
            or ``after``, each for its own side of the change. The others get nothing, and those who
            stand keep their ratios, which is a further assumption if the fit took absence to be
            "last". This understates a party that stands only where it is strong.

        Returns
        -------
        Effect
            Each party's share after, less its share before, in each draw. 0.01 is one percentage
            point.
        """
        first, second = (self._rows(each, self._all(as_contested)) for each in (before, after))
        self._check_size(draws, 1)
        if (n := len(first.labels)) != len(second.labels):
            raise InputError(f"before has {n} rows and after {len(second.labels)}. Match them.")
        count = max(len(first.versions), len(second.versions))
        pairs = [zip(first.version(k), second.version(k), strict=True) for k in range(count)]
        both = _Rows(
            first.labels.append(second.labels),
            [[np.vstack(pair) for pair in version] for version in pairs],
            np.vstack([first.stands, second.stands]),
        )
        averages = (self._average(both, *each) for each in self._settings(draws, seed))
        values = [(shares[n:] - shares[:n]).mean(axis=0) for shares in averages]
        return Effect("Effect", np.array(values)[:, None], pd.Index(["average"]), self.parties)

    def predict(
        self, new: NewRows = None, draws: int = 1000, seed: Seed = 0, *, as_contested: bool = False
    ) -> Simulations:
        """Return draws of the shares themselves, with estimation and fundamental variability.

        Parameters
        ----------
        new
            A table or a dict of covariates. By default, the fitted districts.
        draws
            The number of simulated elections. Each has its own parameters and errors.
        seed
            For the random draws. The same seed gives the same result; ``None`` gives fresh ones.
        as_contested
            By default, shares are those if every party stood. If True, they are among the parties
            that stand in each row: those with a number above zero in their own column of ``new``.
            The others get nothing, and those who stand keep their ratios, which is a further
            assumption if the fit took absence to be "last". This understates a party that stands
            only where it is strong.

        Returns
        -------
        Simulations
            Shares from 0 to 1, for each draw, row and party.
        """
        return self._predict(self._rows(new, self._all(as_contested)), draws, seed)

    def _predict(self, rows: _Rows, draws: int, seed: Seed) -> Simulations:
        self._check_size(draws, n := len(rows.labels))
        rng, parties = generator(seed), self._equations.parties
        coefficients, scatter, nu = self._draw(draws, rng)
        errors = t_draws(nu[:, None, None], (draws, n, len(parties.equations)), rng)
        logs, count = errors @ parties.error_factor(scatter).mT, len(rows.versions)
        for k in range(count):
            logs[k::count] += self._log_votes(rows, k, coefficients[k::count])
        return Simulations("Predicted vote", softmax(logs, axis=-1), rows.labels, self.parties)

    def win_probability(
        self, new: NewRows = None, draws: int = 4000, seed: Seed = 0, *, as_contested: bool = False
    ) -> pd.DataFrame:
        """Return each party's chance of the most votes.

        Parameters
        ----------
        new
            A table or a dict of covariates. By default, the fitted districts.
        draws
            The number of simulated elections. Each has its own parameters and errors.
        seed
            For the random draws. The same seed gives the same result; ``None`` gives fresh ones.
        as_contested
            By default, the chances are those if every party stood. If True, only the parties that
            stand in a row can win it: those with a number above zero in their own column of
            ``new``. They keep their ratios, which is a further assumption if the fit took absence
            to be "last".

        Returns
        -------
        DataFrame
            Rows by parties: the share of the draws in which the party comes first.
        """
        predicted = self.predict(new, draws, seed, as_contested=as_contested)
        return pd.DataFrame(_wins(predicted).mean(axis=0), predicted.rows, self.parties)

    def seats(
        self,
        new: NewRows = None,
        draws: int = 2000,
        seed: Seed = 0,
        *,
        as_contested: bool | None = None,
    ) -> Seats:
        """Return the distribution of the seats won over all rows, each going to the most votes.

        Each draw is one election: the districts share its parameters, and have their own errors.
        So the intervals hold no swing common to a nation or region. For the fitted districts, the
        result also has the seats really won, and warns if they are far from the simulated ones.

        Parameters
        ----------
        new
            A table or a dict of covariates, with one row a seat. By default, the fitted districts.
        draws
            The number of simulated elections. Each has its own parameters and errors.
        seed
            For the random draws. The same seed gives the same result; ``None`` gives fresh ones.
        as_contested
            By default, a party whose absence is "ignorable" can win only where it stands. Any
            other withdraws only where it would come last, which changes no winner, so it is
            simulated everywhere. True holds every party to each row's ballot, and False none.

        Returns
        -------
        Seats
            Each party's number of seats in each simulated election.
        """
        rows = self._rows(new, self._ignorable if as_contested is None else self._all(as_contested))
        draws_won = _wins(self._predict(rows, draws, seed)).sum(axis=1)
        won = None
        if new is None and as_contested is not False:
            first = self._districts.shares.argmax(axis=1)
            won = pd.Series(np.bincount(first, minlength=len(self.parties)), self.parties)
        seats = Seats(pd.DataFrame(draws_won, columns=self.parties), won)
        for doubt in seats._doubts():
            Notes().warn(doubt)
        return seats

    def _all(self, as_contested: bool) -> np.ndarray:
        check_switch("as_contested", as_contested)
        return np.full(len(self.parties), as_contested)

    def _rows(self, new: NewRows, held: np.ndarray) -> _Rows:
        """``held`` marks the parties that get votes only where they stand."""
        sheet = None if new is None else Sheet.of_new(new)
        labels, versions = self._matrices(sheet)
        if sheet is None:
            return _Rows(labels, versions, self._districts.stood | ~held)
        stands = np.ones((len(labels), len(held)), dtype=bool)
        stands[:, held] = read_standing(sheet, list(compress(self.parties, held)))
        sheet.validate(stands.any(axis=1), None, f"none of {self.parties} stands. Remove the row.")
        return _Rows(labels, versions, stands)

    def _matrices(self, sheet: Sheet | None) -> tuple[pd.Index, list[list[Floats]]]:
        labels, matrices = self._equations.apply(sheet)
        return labels, [matrices]

    def _log_votes(self, rows: _Rows, draw: int, coefficients: Floats) -> Floats:
        """Their centres, up to a constant. A party that does not stand has no votes."""
        logs = means(rows.version(draw), coefficients) @ self._equations.parties.embedding.T
        return np.where(rows.stands, logs, -np.inf)

    def _check_size(self, draws: int, rows: int) -> None:
        check_whole("draws", draws, 2)
        if draws * rows * len(self.parties) > _MAX_CELLS:
            raise InputError(f"Draws times rows times parties may not exceed {_MAX_CELLS:,}.")

    def _settings(self, draws: int, seed: Seed) -> list[tuple[int, Parameters, Floats]]:
        """For each draw: its number, its parameters, and its shift of some quasi-random points."""
        rng = generator(seed)
        points = qmc.Sobol(len(self.parties), seed=rng).random(128)
        drawn = zip(*self._draw(draws, rng), strict=True)
        return [
            (k, Parameters(*each), (points + rng.random(points.shape[1])) % 1)
            for k, each in enumerate(drawn)
        ]

    def _average(self, rows: _Rows, draw: int, at: Parameters, uniform: Floats) -> Floats:
        parties, uniform = self._equations.parties, uniform.clip(1e-12, 1 - 1e-12)
        errors = ndtri(uniform[:, 1:]) / t_divisors(uniform[:, :1], at.nu)
        errors = errors @ parties.error_factor(at.scatter).T
        luck = softmax(np.vstack([errors, -errors]), axis=1) + 1e-150
        centre = softmax(self._log_votes(rows, draw, at.coefficients), axis=1)
        # A share is centre times luck over their sum, so the average needs only matrix products.
        parts = np.array_split(centre, -(-len(centre) // 256))
        return np.vstack([part * (1 / (part @ luck.T) @ luck) for part in parts]) / len(luck)
