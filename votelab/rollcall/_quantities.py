"""What follows from any fit: chances of defecting, effects, intercepts and residuals.

The chapter "Who defects? A crossed probit" derives them.

A known member or vote adds its intercept to eta. An unknown one is averaged over, which for the
probit gives Phi(eta / sqrt(1 + the unknown intercepts' variance)).
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import expit, ndtr

from votelab._core.arrays import Floats, Ints, Seed, generator
from votelab._core.errors import (
    InputError,
    check_choice,
    check_probability,
    check_switch,
    check_whole,
)
from votelab._core.notes import Notes
from votelab._core.parallel import progress_bar
from votelab._core.results import Estimate
from votelab._io.sheet import NewRows, Sheet
from votelab.rollcall._data import FACTORS, VARIANCES, Observations
from votelab.rollcall._defections import Defections
from votelab.rollcall._likelihood import derivatives

_ROWS_AT_ONCE = 1000
_NODES, _WEIGHTS = hermegauss(30)


class Draws(NamedTuple):
    """Draws of the parameters, from which predictions are made."""

    beta: Floats  # draws by coefficients
    variances: Floats  # draws by factors: member, then vote
    # From a factor and some of its levels, their intercepts: levels by draws.
    intercepts: Callable[[str, Ints], Floats] | None = None


class Rows:
    """The rows to predict for. Each distinct one is computed once."""

    def __init__(
        self,
        observations: Observations,
        new: NewRows | Defections,
        encoding: str | None,
        conditional: bool = False,
    ) -> None:
        if new is None:
            self.index, self._x = observations.index, observations.design.matrix
            self._levels = observations.codes if conditional else {}
        else:
            sheet = Sheet.of_new(new.table if isinstance(new, Defections) else new, encoding)
            self.index, self._x = sheet.frame.index, observations.design.apply(sheet)
            self._levels = observations.find_levels(sheet) if conditional else {}
        # In the order of b, a batch needs few of its levels, which are the slower to draw.
        keys = [self._levels[f] for f in observations.data.factors[::-1] if f in self._levels]
        table = pd.DataFrame(dict(enumerate([*keys, *self._x.T])), copy=False)
        self.inverse = table.groupby(list(table)).ngroup().to_numpy()
        self._distinct = np.unique(self.inverse, return_index=True)[1]

    def chances(self, draws: Draws, link: str, average: bool) -> Iterator[tuple[slice, Floats]]:
        """Yield each batch of the distinct rows, with its chances: rows by draws."""
        if average not in (0, 1, None):  # the word "no" would count as true
            check_switch("average", average)
        with progress_bar(len(self._distinct), "Predicting") as bar:
            for first in range(0, len(self._distinct), _ROWS_AT_ONCE):
                batch = slice(first, first + _ROWS_AT_ONCE)
                rows = self._distinct[batch]
                eta, unknown = self._x[rows] @ draws.beta.T, np.ones((len(rows), 2))
                for k, factor in enumerate(FACTORS):
                    if draws.intercepts and factor in self._levels:
                        levels = self._levels[factor][rows]
                        needed, which = np.unique(levels[levels >= 0], return_inverse=True)
                        eta[levels >= 0] += draws.intercepts(factor, needed)[which]
                        unknown[:, k] = levels < 0
                variance = unknown @ draws.variances.T if average and unknown.any() else None
                yield batch, _chance(eta, variance, link)
                bar.update(len(rows))

    def mean_chance(self, draws: Draws, link: str, average: bool) -> Floats:
        """Return the mean chance over the rows, for each draw."""
        shares = np.bincount(self.inverse) / len(self.inverse)
        batches = self.chances(draws, link, average)
        return np.sum([shares[batch] @ chances for batch, chances in batches], axis=0)


def _chance(eta: Floats, variance: Floats | None, link: str) -> Floats:
    """Return F(eta), or its mean over a normal intercept with this ``variance``."""
    if variance is None:
        return ndtr(eta) if link == "probit" else expit(eta)
    if link == "probit":
        return ndtr(eta / np.sqrt(1 + variance))
    sd, weights = np.sqrt(variance), _WEIGHTS / _WEIGHTS.sum()
    terms = (w * expit(eta + node * sd) for node, w in zip(_NODES, weights, strict=True))
    return sum(terms, np.zeros_like(eta))


class RollcallFit(Estimate):
    """A crossed random-effects model, fitted by any method.

    :func:`fit` returns one of its two kinds, a :class:`SampledFit` or a :class:`LaplaceFit`. Where
    a table has a ``mean``, the first gives the posterior mean and the second the value at the
    estimates.

    Attributes
    ----------
    method : str
        How the model was fitted: "mcmc", "gibbs" or "laplace".
    link : str
        "probit", or for Laplace's method also "logit".
    variances : Series
        Of the "member" and "vote" intercepts.
    loglik : float
        Laplace's approximation to the log-likelihood, at the estimates.
    converged : bool
        Whether the chains passed their diagnostics, or Laplace's method found its maximum.
    """

    def __init__(
        self, observations: Observations, method: str, link: str, variances: Floats
    ) -> None:
        self._observations, self._names = observations, observations.design.names
        self.method, self.link = method, link
        self.variances = pd.Series(variances, FACTORS)
        self._notes = Notes(observations.notes)

    @property
    def nobs(self) -> int:
        """The number of rows, each a member's choice on one vote."""
        return len(self._observations.y)

    @abstractmethod
    def _parameters(self) -> tuple[Floats, Floats]:
        """Return draws of the coefficients, and of the member and vote variances."""

    @abstractmethod
    def _draws(self, conditional: bool) -> Draws:
        """Return a fixed set of draws for predictions, with the intercepts if they are needed."""

    @abstractmethod
    def _thetas(self, draws: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Yield draws of the coefficients with all the intercepts."""

    @abstractmethod
    def _intercepts(self, part: slice, alpha: float) -> pd.DataFrame:
        """Return the estimates and intervals of one factor's intercepts."""

    def _summarise(self, draws: Floats, index: Sequence | None, alpha: float) -> pd.DataFrame:
        """Return the mean, standard deviation and central interval of each column of draws."""
        check_probability("alpha", alpha)
        ordered = np.sort(draws, axis=0)  # quantiles are found several times faster in sorted draws
        lower, upper = np.quantile(ordered, [alpha / 2, 1 - alpha / 2], axis=0)
        columns = {"mean": draws.mean(axis=0), "sd": draws.std(axis=0, ddof=1)}
        return pd.DataFrame({**columns, "lower": lower, "upper": upper}, index, dtype=float)

    def intercepts(self, factor: str, alpha: float = 0.05) -> pd.DataFrame:
        """Return each member's or each vote's intercept, with its interval.

        Parameters
        ----------
        factor
            "member" or "vote".
        alpha
            The interval covers ``1 - alpha``.

        Returns
        -------
        DataFrame
            One row a member or vote. ``mean``, ``sd``, ``lower`` and ``upper`` are on the scale of
            the link, where higher means more defection. ``rows`` counts its observations, and
            ``rate`` is the share of them that were defections.
        """
        check_choice("factor", factor, FACTORS)
        check_probability("alpha", alpha)
        observations, codes = self._observations, self._observations.codes[factor]
        table = self._intercepts(observations.part(factor), alpha)
        rows, defections = np.bincount(codes), np.bincount(codes, observations.y)
        return table.set_axis(observations.levels[factor]).assign(rows=rows, rate=defections / rows)

    def variance_shares(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the shares of unexplained latent variance due to members, votes and the rest.

        Parameters
        ----------
        alpha
            The interval covers ``1 - alpha``.

        Returns
        -------
        DataFrame
            Rows "member", "vote" and "residual", with each share's ``mean``, ``sd``, ``lower`` and
            ``upper``, from 0 to 1. The residual variance is 1 for the probit, and pi squared over 3
            for the logit.
        """
        variances = self._parameters()[1]
        rest = np.full(len(variances), 1 if self.link == "probit" else np.pi**2 / 3)
        parts = np.column_stack([variances, rest])
        shares = parts / parts.sum(axis=1, keepdims=True)
        return self._summarise(shares, [*FACTORS, "residual"], alpha)

    def predict(
        self,
        new: NewRows | Defections = None,
        average: bool = True,
        alpha: float = 0.05,
        *,
        conditional: bool = False,
        encoding: str | None = None,
    ) -> pd.DataFrame:
        """Return the chance of defecting, with an interval, for each row.

        Parameters
        ----------
        new
            A table or dict of covariates, or the result of :func:`defections`. By default, the rows
            that were fitted.
        average
            Average over the intercepts that are not known. If false they are zero, which gives a
            smaller chance when defection is rare.
        alpha
            The interval covers ``1 - alpha``.
        conditional
            Use the intercept of each row's member and vote. Either is unknown if its column is
            absent or its cell empty; or, with a warning, if the fit has not seen it. A fit to
            the result of :func:`defections` also knows the columns' names in the original table.
        encoding
            A text file's encoding, if it is neither UTF-8 nor marked.

        Returns
        -------
        DataFrame
            One row for each given, with the chance's ``mean``, ``sd``, ``lower`` and ``upper``,
            from 0 to 1.
        """
        check_switch("conditional", conditional)
        rows = Rows(self._observations, new, encoding, conditional)
        batches = rows.chances(self._draws(conditional), self.link, average)
        tables = [self._summarise(chances.T, None, alpha) for _, chances in batches]
        return pd.concat(tables).iloc[rows.inverse].set_axis(rows.index)

    def effect(
        self,
        before: NewRows,
        after: NewRows,
        average: bool = True,
        alpha: float = 0.05,
        *,
        encoding: str | None = None,
    ) -> pd.Series:
        """Return the first difference in the chance of defecting, averaged over the rows.

        Parameters
        ----------
        before, after
            Covariates before and after the change: tables or dicts, with the same number of rows.
            ``None`` stands for the rows that were fitted.
        average
            Average each chance over the distribution of the intercepts. If false they are zero,
            which gives smaller chances when defection is rare. No member's or vote's own intercept
            is used.
        alpha
            The interval covers ``1 - alpha``.
        encoding
            A text file's encoding, if it is neither UTF-8 nor marked.

        Returns
        -------
        Series
            The ``mean``, ``sd``, ``lower`` and ``upper`` of the chance after, less the chance
            before. 0.01 is one percentage point.
        """
        old, new = (Rows(self._observations, rows, encoding) for rows in (before, after))
        if len(old.index) != len(new.index):
            raise InputError(
                f"before has {len(old.index)} rows and after {len(new.index)}. Match them."
            )
        settings = (self._draws(conditional=False), self.link, average)
        change = new.mean_chance(*settings) - old.mean_chance(*settings)
        return self._summarise(change[:, None], ["effect"], alpha).iloc[0]

    def latent_residuals(self, draws: int = 100, seed: Seed = 0) -> pd.Series:
        """Return each row's posterior mean of the latent variable less its predictor.

        The predictor includes both intercepts. The link must be the probit.

        Parameters
        ----------
        draws
            The number of draws of the coefficients and intercepts to average over.
        seed
            For the random draws. The same seed gives the same result; ``None`` gives fresh ones.

        Returns
        -------
        Series
            One value for each fitted row, in standard deviations of the latent error. It is
            positive for a defection, and large for a surprising one.
        """
        check_whole("draws", draws, 1)
        if self.link != "probit":
            raise InputError("Latent residuals are defined here for the probit link only.")
        data = self._observations.data
        thetas = self._thetas(draws, generator(seed))
        each = (derivatives(data, "probit", theta).slope for theta in thetas)
        residuals = np.empty(data.n_rows)
        residuals[data.order] = data.direction * sum(each) / draws
        return pd.Series(residuals, self._observations.index, name="residual")

    def _counts(self) -> dict[str, int]:
        members, votes = map(len, self._observations.levels.values())
        return {"N": self.nobs, "Members": members, "Votes": votes}

    def _statistics(self) -> dict[str, float]:
        variances = dict(zip(VARIANCES, self.variances, strict=True))
        return {**variances, **self._counts(), "Log-likelihood": self.loglik}

    def _facts(self) -> dict[str, str]:
        rows, members, votes = (f"{count:,}" for count in self._counts().values())
        converged = "yes" if self.converged else "no"
        return {"Rows": rows, "Members": members, "Votes": votes, "Converged": converged}
