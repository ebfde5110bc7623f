"""What every roll-call fit offers."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from votelab._core.arrays import Floats, Seed, generator
from votelab._core.errors import (
    InputError,
    check_choice,
    check_probability,
    check_switch,
    check_whole,
)
from votelab._core.results import Estimate
from votelab._io.sheet import NewRows
from votelab.rollcall._defections import Defections
from votelab.rollcall._links import probit
from votelab.rollcall._observations import Observations
from votelab.rollcall._predictions import Draws, Rows

FACTORS = ("member", "vote")
VARIANCES = [f"variance[{factor}]" for factor in FACTORS]


def summarise(draws: Floats, index: Sequence | pd.Index, alpha: float) -> pd.DataFrame:
    check_probability("alpha", alpha)
    ordered = np.sort(draws, axis=0)  # quantiles are found several times faster in sorted draws
    lower, upper = np.quantile(ordered, [alpha / 2, 1 - alpha / 2], axis=0)
    columns = {"mean": draws.mean(axis=0), "sd": draws.std(axis=0, ddof=1)}
    return pd.DataFrame({**columns, "lower": lower, "upper": upper}, index, dtype=float)


def _check_average(average: object) -> None:
    if average not in (0, 1, None):  # the word "no" would count as true
        check_switch("average", average)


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

    _observations: Observations
    method: str
    link: str
    variances: pd.Series

    @abstractmethod
    def _parameters(self) -> tuple[Floats, Floats]:
        """Draws of the coefficients, and of the member and vote variances."""

    @abstractmethod
    def _draws(self, conditional: bool) -> Draws:
        """A fixed set of draws for predictions, with the intercepts if they are needed."""

    @abstractmethod
    def _thetas(self, draws: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Draws of the coefficients with all the intercepts."""

    @abstractmethod
    def _intercepts(self, part: slice, alpha: float) -> pd.DataFrame: ...

    def _summarise(self, draws: Floats, index: Sequence | pd.Index, alpha: float) -> pd.DataFrame:
        return summarise(draws, index, alpha)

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
        data = self._observations
        table = self._intercepts(data.part(factor), alpha).set_axis(data.levels[factor])
        rows = np.bincount(data.codes[factor])
        return table.assign(rows=rows, rate=np.bincount(data.codes[factor], data.y) / rows)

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
        return self._summarise(
            parts / parts.sum(axis=1, keepdims=True), [*FACTORS, "residual"], alpha
        )

    def predict(
        self,
        new: NewRows | Defections = None,
        average: bool = True,
        alpha: float = 0.05,
        *,
        conditional: bool = False,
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

        Returns
        -------
        DataFrame
            One row for each given, with the chance's ``mean``, ``sd``, ``lower`` and ``upper``,
            from 0 to 1.
        """
        _check_average(average)
        check_switch("conditional", conditional)
        check_probability("alpha", alpha)
        rows = Rows(self._observations, new, conditional)
        batches = rows.chances(self._draws(conditional), self.link, average)
        tables = [self._summarise(chances.T, range(len(chances)), alpha) for _, chances in batches]
        return pd.concat(tables).iloc[rows.kind].set_axis(rows.index)

    def effect(
        self, before: NewRows, after: NewRows, average: bool = True, alpha: float = 0.05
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

        Returns
        -------
        Series
            The ``mean``, ``sd``, ``lower`` and ``upper`` of the chance after, less the chance
            before. 0.01 is one percentage point.
        """
        _check_average(average)
        old, new = Rows(self._observations, before), Rows(self._observations, after)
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
        each = (probit(data.direction * data.predictor(theta)).slope for theta in thetas)
        residuals = np.empty(data.n_rows)
        residuals[data.order] = data.direction * sum(each) / draws
        return pd.Series(residuals, self._observations.sheet.frame.index, name="residual")

    def _facts(self) -> dict[str, str]:
        data = self._observations
        return {
            "Rows": f"{len(data.y):,}",
            "Members": f"{len(data.levels['member']):,}",
            "Votes": f"{len(data.levels['vote']):,}",
            "Converged": "yes" if self.converged else "no",
        }
