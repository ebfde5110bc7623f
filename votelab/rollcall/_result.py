"""What every roll-call fit offers."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import expit, ndtr

from votelab._core.arrays import Floats, Seed, generator
from votelab._core.errors import InputError, check_choice, check_probability, check_whole
from votelab._core.results import Estimate
from votelab._tables.sheet import NewRows, Sheet
from votelab.rollcall._links import LINKS
from votelab.rollcall._observations import Observations

FACTORS = ("member", "vote")
VARIANCES = [f"variance[{factor}]" for factor in FACTORS]
_NODES, _WEIGHTS = hermegauss(30)


def summarise(draws: Floats, index: Sequence | pd.Index, alpha: float) -> pd.DataFrame:
    check_probability("alpha", alpha)
    lower, upper = np.quantile(draws, [alpha / 2, 1 - alpha / 2], axis=0)
    columns = {"mean": draws.mean(axis=0), "sd": draws.std(axis=0, ddof=1)}
    return pd.DataFrame({**columns, "lower": lower, "upper": upper}, index, dtype=float)


class RollcallFit(Estimate):
    """A crossed random-effects model, fitted by any method.

    Attributes
    ----------
    method, link : str
    variances : Series
        Of the "member" and "vote" intercepts.
    loglik : float
        Laplace's approximation to the likelihood, at the estimates.
    converged : bool
    """

    _observations: Observations
    method: str
    link: str
    variances: pd.Series

    @abstractmethod
    def _parameters(self) -> tuple[Floats, Floats]:
        """Draws of the coefficients, and of the member and vote variances."""

    @abstractmethod
    def _points(self, draws: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Draws of the coefficients with all the intercepts."""

    @abstractmethod
    def _intercepts(self, part: slice, alpha: float) -> pd.DataFrame: ...

    def _summarise(self, draws: Floats, index: Sequence | pd.Index, alpha: float) -> pd.DataFrame:
        return summarise(draws, index, alpha)

    def intercepts(self, factor: str, alpha: float = 0.05) -> pd.DataFrame:
        """Return each "member" or "vote" intercept, with its interval and observed ``rate``."""
        check_choice("factor", factor, FACTORS)
        check_probability("alpha", alpha)
        data = self._observations
        table = self._intercepts(data.part(factor), alpha).set_axis(data.levels[factor])
        rows = np.bincount(data.codes[factor])
        return table.assign(rows=rows, rate=np.bincount(data.codes[factor], data.y) / rows)

    def variance_shares(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the shares of unexplained latent variance due to members, votes and the rest."""
        variances = self._parameters()[1]
        rest = np.full(len(variances), 1 if self.link == "probit" else np.pi**2 / 3)
        parts = np.column_stack([variances, rest])
        return self._summarise(
            parts / parts.sum(axis=1, keepdims=True), [*FACTORS, "residual"], alpha
        )

    def _probabilities(self, new: NewRows, average: bool) -> tuple[pd.Index, Floats, np.ndarray]:
        """Row labels, draws for each distinct row, and which of those each row is."""
        design = self._observations.design
        sheet = self._observations.sheet if new is None else Sheet.of_new(new)
        x, which = np.unique(
            design.matrix if new is None else design.apply(sheet), axis=0, return_inverse=True
        )
        if len(x) > 50_000:
            raise InputError(
                f"{len(x):,} distinct rows are too many. Pass a sample of 50,000 or fewer."
            )
        beta, variances = self._parameters()
        every = -(-len(beta) // 1000)
        eta, variance = beta[::every] @ x.T, average * variances[::every].sum(axis=1, keepdims=True)
        if self.link == "probit":
            return sheet.frame.index, ndtr(eta / np.sqrt(1 + variance)), which
        terms = (
            w * expit(eta + z * np.sqrt(variance)) for z, w in zip(_NODES, _WEIGHTS, strict=True)
        )
        return sheet.frame.index, sum(terms, np.zeros_like(eta)) / _WEIGHTS.sum(), which

    def predict(
        self, new: NewRows = None, average: bool = True, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Return the chance of defecting, with an interval, for a table or dict of covariates.

        With ``average``, it is averaged over members and votes. Without, it is for a member and
        a vote whose intercepts are zero, which is smaller when defection is rare.
        """
        index, draws, which = self._probabilities(new, average)
        return self._summarise(draws, range(draws.shape[1]), alpha).iloc[which].set_axis(index)

    def effect(
        self, before: NewRows, after: NewRows, average: bool = True, alpha: float = 0.05
    ) -> pd.Series:
        """Return the first difference in the chance of defecting, averaged over the rows."""
        (rows, old, i), (others, new, j) = (
            self._probabilities(t, average) for t in (before, after)
        )
        if len(rows) != len(others):
            raise InputError(f"before has {len(rows)} rows and after {len(others)}. Match them.")
        change = (new @ np.bincount(j) - old @ np.bincount(i)) / len(rows)
        return self._summarise(change[:, None], ["effect"], alpha).iloc[0]

    def latent_residuals(self, draws: int = 100, seed: Seed = 0) -> pd.Series:
        """Return each row's posterior mean of the latent variable less its predictor."""
        check_whole("draws", draws, 1)
        if self.link != "probit":
            raise InputError("Latent residuals are defined here for the probit link only.")
        data = self._observations.data
        each = (
            LINKS["probit"](data.sign * data.predictor(p))[1]
            for p in self._points(draws, generator(seed))
        )
        residuals = np.empty(len(data.sign))
        residuals[data.order] = data.sign * sum(each) / draws
        return pd.Series(residuals, self._observations.sheet.frame.index, name="residual")

    def _facts(self) -> dict[str, str]:
        data = self._observations
        return {
            "Rows": f"{len(data.y):,}",
            "Members": f"{len(data.levels['member']):,}",
            "Votes": f"{len(data.levels['vote']):,}",
            "Converged": "yes" if self.converged else "no",
        }
