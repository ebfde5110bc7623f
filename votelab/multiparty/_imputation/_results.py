"""Completed data sets, and their diagnostics."""

from os import PathLike

import numpy as np
import pandas as pd
from scipy.special import softmax

from votelab._core.arrays import Seed, generator
from votelab._core.errors import InputError, check_probability, check_whole
from votelab._core.results import Summarised, Summary
from votelab._io.export import export
from votelab.multiparty._data import Formulas
from votelab.multiparty._imputation._augmentation import Draws
from votelab.multiparty._imputation._constraint import Drawn
from votelab.multiparty._imputation._likelihood import (
    Ascent,
    IncompleteData,
    unidentified,
)
from votelab.multiparty._imputation._pooling import Completed, PooledFit


class Imputations(Summarised):
    """The result of :func:`impute`.

    Attributes
    ----------
    method : str
        How the parameters were drawn: "augment", "emis" or "bootstrap".
    nu : float
        The imputation model's degrees of freedom: the posterior's centre, or for the paper's
        methods ECME's estimate.
    loglik : float
        The highest log-likelihood of what was seen, without the constraint. ECME finds it, and the
        chain starts there.
    trace : Series
        That log-likelihood at each ECME iteration, plus the ridge prior if there is one.
    converged : bool
        Whether the chain has mixed. For the other methods, whether ECME converged.
    ess : float
        The effective draws of the chain's slowest parameter, or the effective size of the
        importance sample. NaN for the bootstrap.
    chain : DataFrame or None
        Iterations by the parameters whose mixing was watched, the burn-in included.
    burn_in, spacing : int
        The iterations dropped from the chain's start, and those from one imputation to the next.
    ridge : float
        The strength of the ridge prior that was used, in districts. Zero means none.
    """

    def __init__(
        self,
        data: Completed,
        gaps: IncompleteData,
        ascent: Ascent,
        draws: Draws,
        drawn: Drawn,
        doubt: str | None,
    ) -> None:
        self._data, self._gaps, self._draws = data, gaps, draws
        self._doubts = [doubt] if doubt else []
        self._partial = partial = ~data.districts.full
        self._tries, self._stalled = drawn.tries[:, partial], drawn.stalled[:, partial]
        self.nu, self.ridge = float(draws.centre.nu), data.problem.ridge
        self.trace = pd.Series(ascent.trace).rename_axis("iteration")
        self.loglik = ascent.trace[-1] - float(data.problem.log_prior(ascent.model.scatter))
        self.method, self.converged, self.ess = draws.method, draws.converged, draws.ess
        self.chain, self.burn_in, self.spacing = draws.chain, draws.burn_in, draws.spacing
        self._index, self._m = data.original.index, len(data.values)

    @property
    def datasets(self) -> list[pd.DataFrame]:
        """The table m times, with effective shares for votes and with covariates filled in.

        :meth:`fit` reads its covariates from these, so copy one before you change it.
        """
        return self._data.tables

    @property
    def weights(self) -> pd.DataFrame:
        """The weights of :meth:`fit`, as districts by imputations."""
        weights = self._data.weights[0]
        return pd.DataFrame(weights.T, self._index, range(1, self._m + 1), copy=True)

    @property
    def rejections(self) -> pd.DataFrame:
        """How hard it was to meet the constraint, in each partly contested district.

        ``tries`` is the mean number that a draw took. ``failed`` is the share of imputations in
        which the first try failed, and ``stalled`` the share in which rejection stalled.
        """
        columns = {"tries": self._tries, "failed": self._tries > 1, "stalled": self._stalled}
        means = {name: values.mean(axis=0) for name, values in columns.items()}
        return pd.DataFrame(means, self._index[self._partial])

    def failing(self, rounds: int = 20) -> pd.Series:
        """Return the paper's diagnostic: how many districts still fail the constraint, by round.

        Parameters
        ----------
        rounds
            The number of rounds of rejection sampling to report.

        Returns
        -------
        Series
            The number of districts failing after each round, from 1, averaged over the imputations.
            One where rejection stalled counts in every round.
        """
        check_whole("rounds", rounds, 1)
        numbers = pd.RangeIndex(1, rounds + 1, name="round")
        counts = [(self._stalled | (self._tries > k)).sum() / self._m for k in numbers]
        return pd.Series(counts, numbers, name="failing")

    def fit(self, formula: Formulas | None = None) -> PooledFit:
        """Run weighted least squares on each data set, and pool by Rubin's rules.

        Parameters
        ----------
        formula
            The covariates. By default, the formula used to impute. A covariate that the imputation
            model did not hold gets a coefficient biased towards zero, and a warning.

        Returns
        -------
        PooledFit
            The pooled coefficients. Its methods turn them into expected votes, effects and seats.
        """
        formula = self._data.formula if formula is None else formula
        return PooledFit(self._data, formula, self.loglik, self.converged, self.summary())

    def overimpute(self, alpha: float = 0.1, draws: int = 400, seed: Seed = 0) -> pd.DataFrame:
        """Impute the districts whose votes are used, as if those votes were unknown.

        The parameters are not refitted without the row. Nor do the draws allow for who chose to
        stand, so a party that avoids its weak districts looks underpredicted.

        Parameters
        ----------
        alpha
            The intervals cover ``1 - alpha``, so the default gives 90%.
        draws
            The draws for each district, rounded up to a multiple of the number of imputations.
        seed
            For the random draws. The same seed gives the same result; ``None`` gives fresh ones.

        Returns
        -------
        DataFrame
            One line for each ``row`` and ``party``: the ``observed`` share, the ``mean`` draw, the
            ``lower`` and ``upper`` limits, and whether they ``covered`` it. Shares run from 0 to 1.
            They are among the parties that stood, and only those are listed.
        """
        check_probability("alpha", alpha)
        check_whole("draws", draws, 1)
        districts, models, rng = self._data.districts, self._draws.models, generator(seed)
        rows, names = self._data.absences.used.any(axis=1), districts.parties.names
        values, stood = self._gaps.values[rows], districts.stood[rows]
        values[:, : len(names)] = np.nan
        hidden = IncompleteData(values, self._gaps.predictors[rows], districts.parties)
        each = -(-draws // len(models))
        logs = np.hstack([hidden.conditional(k).sample(each, rng, hidden.open) for k in models])
        shares = softmax(np.where(stood[:, None], logs[..., : len(names)], -np.inf), axis=-1)
        lower, upper = np.quantile(shares, [alpha / 2, 1 - alpha / 2], axis=1)
        observed, mean = districts.shares[rows], shares.mean(axis=1)
        columns = {"observed": observed, "mean": mean, "lower": lower, "upper": upper}
        columns["covered"] = (lower <= observed) & (observed <= upper)
        labels = [self._index[rows].to_flat_index(), names]
        index = pd.MultiIndex.from_product(labels, names=["row", "party"])
        table = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
        return table[stood.ravel()]

    def to_csv(self, path: str | PathLike[str]) -> None:
        """Write the data sets one below another, for R or Stata.

        The added columns are ``imputation`` (from 1), ``imputation_weight`` and a ``log_ratio_``
        for each party but the reference. Weighted least squares elsewhere gives the coefficients of
        :meth:`fit`; multiply its variances by :attr:`PooledFit.inflation` before pooling.

        Parameters
        ----------
        path
            The file to write, ending in ``.csv``. It is replaced if it exists.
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
        return self._draws.warnings

    def _remarks(self) -> list[str]:
        data, notes = self._data, [*self._doubts, *self._draws.warnings, self._draws.note]
        if data.paper and data.absences.below.any():
            notes.append(
                "This approximates full information: the model was fitted without the constraint, "
                "which was then imposed on the draws. It is biased if parties do withdraw where "
                "they would be last, and more so as more first draws are rejected. "
                "method='augment' fits the model with the constraint."
            )
        elif data.paper:
            notes.append("This approximates the posterior of a model fitted with no constraint.")
        if self.ridge:
            notes.append(f"A ridge prior steadied the scatter matrix: ridge={self.ridge:g}.")
        if stalled := self._stalled.any(axis=0).sum():
            notes.append(
                f"Districts where rejection stalled and a Gibbs sampler took over: {stalled}. The "
                "model finds the constraint improbable there."
            )
        notes += [*unidentified(self._gaps), *self._winners(), *data.variables.notes]
        return notes + data.absences.notes() + data.districts.notes(data.variables.covariates)

    def _winners(self) -> list[str]:
        districts, censored = self._data.districts, self._data.absences.censored
        first = self._data.shares().argmax(axis=-1)
        # Parties that tied for first place may come out in either order.
        changed = districts.shares[np.arange(len(censored)), first] < districts.shares.max(axis=1)
        notes = []
        if censored.any():
            notes.append(
                f"Whole rows are redrawn in {censored.sum():,} districts, the shares of those who "
                f"stood included. On average the winner changes in "
                f"{changed[:, censored].sum() / self._m:,.0f} of them."
            )
        if changed[:, ~censored].any():
            notes.append(
                "Other districts in which an absent party is imputed to win, on average: "
                f"{changed[:, ~censored].sum() / self._m:,.1f}."
            )
        return notes

    def summary(self) -> Summary:
        facts = {
            "Imputations": str(self._m),
            "Districts": f"{len(self._index):,}",
            "Partly contested": f"{len(self.rejections):,}",
            "nu": f"{self.nu:.1f}",
        }
        if len(self.rejections):
            facts["First draws rejected"] = f"{self.rejections['failed'].mean():.0%}"
        return Summary("Imputed effective votes", facts, {}, self._remarks())
