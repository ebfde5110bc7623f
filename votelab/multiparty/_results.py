"""The full-information fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from votelab._core.arrays import Floats, Seed, generator
from votelab._core.errors import InputError, check_whole
from votelab._core.results import Summarised, Summary
from votelab.multiparty._data import Absences, Districts, Equations
from votelab.multiparty._distribution import (
    LEVELS,
    covered,
    mahalanobis,
)
from votelab.multiparty._likelihood import means, pairs
from votelab.multiparty._optimise import Mode, Posterior
from votelab.multiparty._quantities import Parameters, Quantities


def parameter_names(equations: Equations, free_nu: bool, unbounded: bool) -> list[str]:
    parties = equations.parties.equations
    scale, link, nu = ("log sigma", "z", "log(nu - 2)") if unbounded else ("sigma", "rho", "nu")
    below = zip(*pairs(len(parties)), strict=True)
    links = [f"{link}[{parties[j]}, {parties[i]}]" for i, j in below]
    return [*equations.names, *(f"{scale}[{p}]" for p in parties), *links, *[nu] * free_nu]


@dataclass(frozen=True, repr=False, eq=False)
class ImportanceCheck(Summarised):
    """The normal approximation beside the exact posterior.

    :meth:`MultipartyFit.importance_check` returns it.

    Attributes
    ----------
    table : DataFrame
        One row for each unbounded parameter: the approximation's ``estimate`` and ``se``, and the
        importance sample's ``exact_mean`` and ``exact_sd``.
    ess : float
        The effective sample size. Below about 100, the check itself is unreliable.
    """

    table: pd.DataFrame
    ess: float

    def summary(self) -> Summary:
        tables = {"Unbounded parameters": self.table.map("{:z.3f}".format)}
        return Summary("Importance sampling", {"Effective draws": f"{self.ess:,.0f}"}, tables)


class MultipartyFit(Quantities):
    """The result of :func:`fit`.

    Attributes
    ----------
    loglik : float
        The log-likelihood on the scale of the log-ratios, without any prior.
    converged : bool
        Whether Newton's method reached a maximum.
    simulation_error : float
        The error of ``loglik`` due to simulating probabilities: its standard deviation over eight
        fresh sets of points, or its distance from their mean if that is larger. Above 1, the fit
        warns. It is zero if nothing was simulated, as with up to three parties.
    """

    def __init__(
        self,
        districts: Districts,
        absences: Absences,
        equations: Equations,
        posterior: Posterior,
        mode: Mode,
        loglik: float,
        simulation_error: float,
        notes: list[str],
    ) -> None:
        self._districts, self._equations = districts, equations
        self._ignorable, self._remarks = absences.words == "ignorable", absences.notes() + notes
        self._posterior, self._mode, self._likelihood = posterior, mode, posterior.likelihood
        self._estimate = Parameters(*self._likelihood.unpack(mode.point))
        self.loglik = loglik
        self.converged, self.simulation_error = bool(mode.converged), simulation_error

    def _names(self, unbounded: bool = False) -> list[str]:
        return parameter_names(self._equations, self._likelihood.fixed_nu is None, unbounded)

    def _natural(self, point: Floats) -> Floats:
        coefficients, scatter, nu = self._likelihood.unpack(point)
        scales = np.sqrt(np.diag(scatter))
        links = (scatter / scales / scales[:, None])[pairs(len(scales))]
        return np.concatenate([coefficients, scales, links, [nu]])[: len(point)]

    @property
    def params(self) -> pd.Series:
        """Coefficients, named ``party: term``; then each ``sigma``, each ``rho`` and ``nu``."""
        return pd.Series(self._equations.named(self._natural(self._mode.point)), self._names())

    def cov_params(self, *, unbounded: bool = False) -> pd.DataFrame:
        """Return the covariance matrix of the estimates.

        Parameters
        ----------
        unbounded
            If True, use the :attr:`unbounded` parameters, as draws do, in place of ``params``.

        Returns
        -------
        DataFrame
            Parameters by parameters. A ``nu`` at its limit has missing entries, or zeros on the
            unbounded scale.
        """
        if unbounded:
            factor, names = self._equations.named(self._mode.factor.T).T, self._names(True)
            return pd.DataFrame(factor @ factor.T, names, names)
        point, k = self._mode.point, self._likelihood.n_coefficients
        jacobian = np.eye(len(point))
        for j, step in enumerate(1e-6 * np.eye(len(point))[k:], start=k):
            jacobian[:, j] = (self._natural(point + step) - self._natural(point - step)) / 2e-6
        factor = self._equations.named((jacobian @ self._mode.factor).T).T.copy()
        if self._likelihood.at_limit(point):
            factor[-1] = np.nan
        return pd.DataFrame(factor @ factor.T, self._names(), self._names())

    @property
    def bse(self) -> pd.Series:
        """Standard errors from the Hessian. A ``nu`` at its limit has none."""
        return pd.Series(np.sqrt(np.diag(self.cov_params())), self._names())

    @property
    def unbounded(self) -> pd.DataFrame:
        """The ``estimate`` and ``se`` of equation 10's parameters, on which priors are placed."""
        errors = np.linalg.norm(self._equations.named(self._mode.factor.T), axis=0)
        columns = {
            "estimate": self._equations.named(self._mode.point),
            "se": np.where(errors > 0, errors, np.nan),
        }
        return pd.DataFrame(columns, self._names(unbounded=True))

    def _limits(self, z: float) -> tuple[pd.Series, pd.Series]:
        """Symmetric on an unbounded scale, so that no limit leaves its parameter's range."""
        value, margin = self.params, z * self.bse
        k, size, free = (
            self._likelihood.n_coefficients,
            self._likelihood.size,
            self._likelihood.fixed_nu is None,
        )
        scales, links = slice(k, k + size), slice(k + size, len(value) - free)
        v, limits = value.to_numpy(), []
        for m in (-margin.to_numpy(), margin.to_numpy()):
            limit = v + m
            limit[scales] = v[scales] * np.exp(m[scales] / v[scales])
            limit[links] = np.tanh(np.arctanh(v[links]) + m[links] / (1 - v[links] ** 2))
            if free:
                with np.errstate(over="ignore"):
                    limit[-1] = 2 + (v[-1] - 2) * np.exp(m[-1] / (v[-1] - 2))
            limits.append(pd.Series(limit, value.index))
        return limits[0], limits[1]

    def _draw(self, draws: int, rng: np.random.Generator) -> Parameters:
        self._check_peak()
        errors = rng.standard_normal((draws, self._mode.factor.shape[1]))
        return Parameters(*self._likelihood.unpack(self._mode.point + errors @ self._mode.factor.T))

    def _check_peak(self) -> None:
        if np.isnan(self._mode.factor).any():
            raise InputError("The fit is not at a maximum, so its parameters cannot be simulated.")

    @property
    def residuals(self) -> pd.DataFrame:
        """Log-ratios less their fitted means, in the fully contested districts."""
        data = self._districts
        values = data.log_ratios - means(self._equations.matrices, self._estimate.coefficients)
        return pd.DataFrame(values, data.sheet.frame.index, data.parties.equations)[data.full]

    def coverage(self, levels: Sequence[float] = LEVELS) -> pd.Series:
        """Return the share of fully contested districts inside each of their confidence regions.

        If parties withdraw where they are weak, those districts are a selected sample, and even a
        true model misses its levels.

        Parameters
        ----------
        levels
            The probability that each region should hold, between 0 and 1.

        Returns
        -------
        Series
            The share of those districts, from 0 to 1, by level.
        """
        if not self._districts.full.any():
            raise InputError("Coverage is counted where every party stood, and that is nowhere.")
        distance, _ = mahalanobis(self.residuals.to_numpy(), self._estimate.scatter)
        return covered(distance, self._likelihood.size, self.nu, levels)

    def importance_check(self, draws: int = 2000, seed: Seed = 0) -> ImportanceCheck:
        """Compare the normal approximation with the exact posterior, as in footnote 10.

        Parameters
        ----------
        draws
            The size of the importance sample.
        seed
            For the random draws. The same seed gives the same result; ``None`` gives fresh ones.

        Returns
        -------
        ImportanceCheck
            Both means and standard deviations for each parameter, and the effective sample size.
        """
        check_whole("draws", draws, 2)
        self._check_peak()
        points, weights = self._posterior.importance_sample(self._mode, draws, generator(seed))
        points = self._equations.named(points)
        mean = weights @ points
        table = self.unbounded.assign(
            exact_mean=mean, exact_sd=np.sqrt(weights @ (points - mean) ** 2)
        )
        return ImportanceCheck(table, float(1 / (weights @ weights)))

    def _convergence_notes(self) -> list[str]:
        rough = (
            f"The log-likelihood's simulation error is {self.simulation_error:.1f}. Raise points."
        )
        return super()._convergence_notes() + [rough] * (self.simulation_error > 1)

    def summary(self) -> Summary:
        facts = {
            "Districts": f"{len(self._districts.full):,}",
            "Fully contested": f"{self._districts.full.sum():,}",
            "Reference": str(self.reference),
            "Log-likelihood": f"{self.loglik:,.2f}",
            "Converged": "yes" if self.converged else "no",
        }
        notes = self._convergence_notes()
        if self.simulation_error:
            facts["Its simulation error"] = f"{self.simulation_error:.2f}"
        if self._likelihood.at_limit(self._mode.point):
            notes.append(f"nu reached its limit of {self.nu:g}, and is treated as known.")
        if np.any(self._posterior.prior_precision):
            notes.append("The estimates and standard errors include the prior.")
        title = "Additive logistic " + ("normal" if np.isinf(self.nu) else "t")
        return Summary(
            title,
            facts,
            {"Estimates": self._estimates()},
            notes + self._remarks + self._districts.notes(self._equations.variables),
        )
