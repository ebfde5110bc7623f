"""Completed data sets, and their diagnostics."""

from os import PathLike

import numpy as np
import pandas as pd

from votelab._core.arrays import Seed, generator
from votelab._core.errors import InputError, check_probability, check_whole
from votelab._core.results import Summarised, Summary
from votelab._tables.export import export
from votelab.multiparty._imputation.completed import Completed
from votelab.multiparty._imputation.conditional import conditional
from votelab.multiparty._imputation.constraint import Constrained
from votelab.multiparty._imputation.ecme import Ascent, Problem
from votelab.multiparty._imputation.pooled import PooledFit
from votelab.multiparty._imputation.uncertainty import Draws
from votelab.multiparty._model.equations import Formulas


class Imputations(Summarised):
    """The result of :func:`impute`.

    Attributes
    ----------
    nu, loglik : float
        The imputation model's degrees of freedom and observed-data log-likelihood.
    trace : Series
        The log-likelihood at each ECME iteration, plus the ridge prior if there is one.
    converged : bool
    method : str
        How the parameters were drawn: "emis" or "bootstrap".
    ess : float
        The effective size of the importance sample, or NaN if none was drawn.
    ridge : float
    """

    def __init__(
        self, data: Completed, problem: Problem, ascent: Ascent, draws: Draws, drawn: Constrained
    ) -> None:
        self._data, self._draws, self._drawn = data, draws, drawn
        self.nu, self.ridge = float(ascent.model.nu), problem.ridge
        self.trace = pd.Series(ascent.trace).rename_axis("iteration")
        self.loglik = ascent.trace[-1] - float(problem.log_prior(ascent.model.scatter))
        self.converged = ascent.converged and draws.converged
        self.method, self.ess = draws.method, draws.ess
        self._index, self._m = data.original.index, len(data.values)

    @property
    def datasets(self) -> list[pd.DataFrame]:
        """Copies of the table, with effective shares for votes and with covariates filled in."""
        return self._data.tables

    @property
    def weights(self) -> pd.DataFrame:
        """Districts by imputations: the weights of :meth:`fit`."""
        weights = self._data.weights[0]
        return pd.DataFrame(weights.T, self._index, range(1, self._m + 1), copy=True)

    @property
    def rejections(self) -> pd.DataFrame:
        """For each partly contested district: the mean number of ``tries`` that a draw took, and
        the share of imputations in which the first ``failed`` or rejection ``stalled``."""
        m, tries = self._m, self._drawn.tries
        columns = {"tries": tries, "failed": tries > 1, "stalled": self._drawn.by_gibbs}
        means = {name: values.reshape(m, -1).mean(axis=0) for name, values in columns.items()}
        return pd.DataFrame(means, self._index[~self._data.districts.full])

    def failing(self, rounds: int = 20) -> pd.Series:
        """Return the paper's diagnostic: the mean number of districts failing after each round."""
        check_whole("rounds", rounds, 1)
        numbers = pd.RangeIndex(1, rounds + 1, name="round")
        still = self._drawn.by_gibbs
        counts = [(still | (self._drawn.tries > k)).sum() / self._m for k in numbers]
        return pd.Series(counts, numbers, name="failing")

    def fit(self, formula: Formulas | None = None) -> PooledFit:
        """Run weighted least squares on each data set, and pool by Rubin's rules.

        ``formula`` defaults to the one used to impute. A covariate that the imputation model did
        not hold gets a coefficient biased towards zero.
        """
        formula = self._data.formula if formula is None else formula
        return PooledFit(self._data, formula, self.loglik, self.converged, self.summary())

    def overimpute(self, alpha: float = 0.1, draws: int = 400, seed: Seed = 0) -> pd.DataFrame:
        """Impute the fully contested districts as if their votes were unknown.

        Returns each party's ``observed`` share, the ``mean`` draw, the ``lower`` and ``upper``
        limits, and whether they ``covered`` it. The parameters are not refitted without the row.
        """
        check_probability("alpha", alpha)
        check_whole("draws", draws, 1)
        data, models, rng = self._data.districts, self._draws.models, generator(seed)
        variables, wanted = self._data.variables, np.arange(len(data.parties.equations))
        hidden, x = variables.values[data.full], variables.predictors[data.full]
        hidden[:, wanted] = np.nan
        each = [conditional([model], hidden, x, wanted) for model in models]
        shares = data.parties.shares(
            np.hstack([t.sample(-(-draws // len(models)), rng) for t in each])
        )
        lower, upper = np.quantile(shares, [alpha / 2, 1 - alpha / 2], axis=1)
        observed = data.shares[data.full]
        columns = {
            "observed": observed,
            "mean": shares.mean(axis=1),
            "lower": lower,
            "upper": upper,
        }
        columns["covered"] = (lower <= observed) & (observed <= upper)
        labels = [self._index[data.full].to_flat_index(), data.parties.names]
        index = pd.MultiIndex.from_product(labels, names=["row", "party"])
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)

    def to_csv(self, path: str | PathLike[str]) -> None:
        """Write the data sets one below another, for R or Stata.

        The added columns are ``imputation`` (from 1), ``imputation_weight`` and a ``log_ratio_``
        for each party but the reference. Weighted least squares elsewhere gives the coefficients of
        :meth:`fit`; multiply its variances by :attr:`PooledFit.inflation` before pooling.
        """
        ratios = [f"log_ratio_{party}" for party in self._data.districts.parties.equations]
        added = ["imputation", "imputation_weight", *ratios]
        if taken := [name for name in added if name in self._data.original]:
            raise InputError(f"The table already has the columns {taken}. Rename them first.")
        tables = []
        for table, (k, weight), values in zip(
            self.datasets, self.weights.items(), self._data.log_ratios, strict=True
        ):
            extra = [k, weight.to_numpy(), *values.T]
            tables.append(table.assign(**dict(zip(added, extra, strict=True))))
        labelled = self._index.names != [None] or self._index.dtype.kind not in "iu"
        export(pd.concat(tables, ignore_index=not labelled), path)

    def _convergence_notes(self) -> list[str]:
        notes = [] if self.converged else ["ECME did not converge. Raise max_iter or ridge."]
        if self._draws.collapsed:
            notes.append(
                f"An effective sample of {self.ess:.0f} is too few for {self._m} imputations: "
                "use method='bootstrap'."
            )
        return notes

    def _notes(self) -> list[str]:
        notes = [*self._convergence_notes(), self._draws.note]
        if self.ridge:
            notes.append(f"A ridge prior worth {self.ridge:g} rows steadied the scatter matrix.")
        if self._drawn.by_gibbs.any():
            stalled = (self.rejections["stalled"] > 0).sum()
            notes.append(
                f"Districts where rejection stalled and a Gibbs sampler took over: {stalled}. The "
                "model finds the constraint improbable there."
            )
        return (
            notes
            + self._data.variables.notes
            + self._data.districts.notes(self._data.variables.covariates)
        )

    def summary(self) -> Summary:
        facts = {
            "Imputations": str(self._m),
            "Districts": f"{len(self._index):,}",
            "Partly contested": f"{len(self.rejections):,}",
            "nu": f"{self.nu:.1f}",
        }
        if len(self.rejections):
            facts["First draws rejected"] = f"{self.rejections['failed'].mean():.0%}"
        return Summary("Imputed effective votes", facts, {}, self._notes())
