"""The weighted least-squares analysis of Appendix A.4, pooled by Rubin's rules."""

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtrit

from votelab._core.arrays import Floats
from votelab._core.notes import Notes
from votelab._core.numerics import solver
from votelab._core.results import Summary
from votelab._io.sheet import Sheet
from votelab.multiparty._imputation.completed import Completed
from votelab.multiparty._model import student
from votelab.multiparty._model.equations import Formulas
from votelab.multiparty._model.likelihood import means
from votelab.multiparty._model.quantities import Parameters, Quantities


def weighted_least_squares(
    matrices: list[Floats], y: Floats, weights: Floats, steady: Floats | None
) -> tuple[Floats, Floats, Floats]:
    """Coefficients, their covariance if the weights were known, and the scatter.

    ``steady`` is the scatter of one imaginary row, which keeps those positive definite.
    """
    root = np.sqrt(weights)
    solvers = [solver(root[:, None] * x) for x in matrices]
    coefficients = np.concatenate(
        [s @ (root * column) for s, column in zip(solvers, y.T, strict=True)]
    )
    residuals = root[:, None] * (y - means(matrices, coefficients))
    widths = [x.shape[1] for x in matrices]
    squares, stacked = residuals.T @ residuals, np.vstack(solvers)
    if steady is not None:
        squares = (squares + steady) * len(y) / (len(y) + 1)
    spread = squares.repeat(widths, axis=0).repeat(widths, axis=1) / (len(y) - max(widths))
    return coefficients, spread * (stacked @ stacked.T), squares / len(y)


class PooledFit(Quantities):
    """The result of :meth:`Imputations.fit`.

    Where a covariate was imputed, quantities for the fitted districts use each imputation's own
    values in turn. So do new rows that repeat its whole column, gaps included, as it was or shifted
    or scaled. Such a row has only m values of the covariate, so its intervals need m of 40 or more.

    Attributes
    ----------
    loglik, converged
        Those of the imputation model.
    estimates : DataFrame
        Each data set's own estimates: imputations by coefficients.
    weights : DataFrame
        Districts by imputations. They come from a t fitted to each data set. With the paper's
        methods they come from the imputation model, unless that has other covariates or imputes
        some. That is quicker, but understates the variance between imputations.
    inflation : float
        Each variance is multiplied by this factor, (nu + p + 2) / (nu + p) for p variables, to
        match the information of the t. The paper takes the weights as known, as an approximation,
        and so has no such factor.
    missing_information : Series
        For each coefficient, the fraction of its information that is missing. With few
        imputations it is noisy.
    df : Series
        Barnard and Rubin's degrees of freedom, which the intervals use.
    """

    def __init__(
        self, data: Completed, formula: Formulas, loglik: float, converged: bool, report: Summary
    ) -> None:
        self._equations, designs = data.designs(formula)
        self._data, self._designs, self._districts = data, designs, data.districts
        self._ignorable = data.absences.words == "ignorable"
        self._imputed = [v for v in data.variables.incomplete if v in self._equations.variables]
        self._doubts = []
        lacked = [v for v in self._equations.variables if v not in data.variables.covariates]
        if lacked and np.isnan(data.variables.values).any():
            self._doubts.append(
                f"The imputation model lacked {lacked}, whose effects are therefore biased towards "
                "zero. Impute again with them, in the formula or in auxiliary=."
            )
            Notes().warn(self._doubts[0])
        self._report, tables, y = report, data.tables, data.log_ratios
        weights, nu, n_variables = data.weigh(formula)
        size = y.shape[-1]
        steady = data.problem.unrelated[:size, :size] if data.problem.ridge else None
        fits = [
            weighted_least_squares(*each, steady) for each in zip(designs, y, weights, strict=True)
        ]
        coefficients, covariances, self._scatters = map(np.array, zip(*fits, strict=True))
        numbers = range(1, len(tables) + 1)
        self.weights = pd.DataFrame(weights.T, tables[0].index, numbers, copy=True)
        self.inflation = 1 + 2 / (nu + n_variables)
        self.loglik, self.converged = loglik, converged
        self.estimates = pd.DataFrame(
            self._equations.named(coefficients), numbers, self._equations.names
        )
        self._estimate = Parameters(
            coefficients.mean(axis=0), self._scatters.mean(axis=0), np.array(nu)
        )

        m, spare = len(tables), len(tables[0]) - max(x.shape[1] for x in self._equations.matrices)
        self._within, self._spare = self.inflation * covariances.mean(axis=0), spare
        self._deviations = (coefficients - coefficients.mean(0)) * np.sqrt((1 + 1 / m) / (m - 1))
        between = self._deviations.T @ self._deviations  # (1 + 1 / m) times B
        self._total = self._within + between
        share = np.diag(self._named(between)) / np.diag(self._named(self._total))
        df = 1 / (share**2 / (m - 1) + (spare + 3) / (spare + 1) / spare / (1 - share))
        self.df = pd.Series(df, self._equations.names)
        lost = 1 - (1 - share) * (df + 1) / (df + 3) * (spare + 3) / (spare + 1)
        self.missing_information = pd.Series(lost, self._equations.names)

    def _named(self, covariance: Floats) -> Floats:
        return self._equations.basis @ covariance @ self._equations.basis.T

    @property
    def params(self) -> pd.Series:
        """The coefficients, named ``party: term``, averaged over the imputations."""
        return self.estimates.mean()

    @property
    def bse(self) -> pd.Series:
        """Standard errors, from the variance within and between the imputations."""
        return pd.Series(np.sqrt(np.diag(self.cov_params())), self._equations.names)

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of ``params``, by Rubin's rules.

        Returns
        -------
        DataFrame
            Coefficients by coefficients: the covariance within imputations, plus ``1 + 1 / m``
            times that between them.
        """
        return pd.DataFrame(self._named(self._total), self._equations.names, self._equations.names)

    def _matrices(self, sheet: Sheet | None) -> tuple[pd.Index, list[list[Floats]]]:
        if sheet is None:
            return self.weights.index, self._designs if self._imputed else self._designs[:1]
        filled = {name: self._data.filled(sheet, name) for name in self._imputed}
        if not (gaps := {name: values for name, values in filled.items() if values is not None}):
            return super()._matrices(sheet)
        versions = []
        for k in range(len(self._designs)):
            table = sheet.frame.copy()
            for name, values in gaps.items():
                table[sheet.column(name).name] = values[k]
            versions.append(self._equations.apply(Sheet(table, options=sheet.options))[1])
        return sheet.frame.index, versions

    def _limits(self, z: float) -> tuple[pd.Series, pd.Series]:
        margin = stdtrit(self.df, ndtr(z)) * self.bse
        return self.params - margin, self.params + margin

    def _draw(self, draws: int, rng: np.random.Generator) -> Parameters:
        """One t for the variance within imputations, and one for that between them.

        A single t would let one badly known party widen the draws of all the others.
        """
        m, size = self._deviations.shape
        within = student.standard_draws(self._spare, (draws, size), rng)
        between = student.standard_draws(m - 1, (draws, m), rng)
        errors = within @ np.linalg.cholesky(self._within).T + between @ self._deviations
        coefficients = self._estimate.coefficients + errors
        scatter = self._scatters[np.arange(draws) % len(self._scatters)]
        return Parameters(coefficients, scatter, np.full(draws, self.nu))

    def summary(self) -> Summary:
        table = self._estimates().assign(missing=self.missing_information.map("{:.0%}".format))
        facts = {
            **self._report.facts,
            "nu": f"{self.nu:.1f}",
            "Reference": str(self.reference),
        }
        return Summary(
            "Pooled weighted least squares",
            facts,
            {"Estimates": table},
            [*self._doubts, *self._report.notes],
        )
