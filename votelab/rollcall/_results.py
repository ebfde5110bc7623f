"""What every roll-call fit offers."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from votelab._core.arrays import Floats, Ints, Seed, generator
from votelab._core.errors import (
    InputError,
    check_choice,
    check_probability,
    check_switch,
    check_whole,
)
from votelab._core.results import Estimate, Summary
from votelab._io.sheet import NewRows
from votelab.rollcall._data import Observations
from votelab.rollcall._defections import Defections
from votelab.rollcall._laplace import Information, Laplace, Peak, correction
from votelab.rollcall._likelihood import Prior, probit
from votelab.rollcall._predictions import MOST_DRAWS, Draws, Rows
from votelab.rollcall._sampling import (
    DIAGNOSTICS,
    Chains,
    Schedule,
    diagnose,
    import_arviz,
    led_by_prior,
    unconverged,
)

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


class LaplaceFit(RollcallFit):
    """The result of :func:`fit` by "laplace": approximate maximum likelihood, with no prior.

    Intercepts are conditional modes, and their intervals take the parameters as known. It also has
    the attributes of :class:`RollcallFit`.

    Attributes
    ----------
    approximation_error : Series
        Roughly how far each coefficient and variance lies above its exact maximum-likelihood
        estimate, in standard errors. The fit warns if any is beyond 1. ``converged`` says only
        that the approximation's own maximum was found.
    """

    def __init__(
        self, observations: Observations, link: str, peak: Peak, rng: np.random.Generator
    ) -> None:
        self._observations, self._peak, self._p = observations, peak, observations.data.p
        self.method, self.link = "laplace", link
        self.loglik, self.converged = float(peak.loglik), peak.converged
        self.variances = pd.Series(observations.by_name(np.exp(2 * peak.omega)), FACTORS)
        self._noise = rng.standard_normal((499, self._p + 2))
        self._seed = int(rng.integers(2**32))
        error, p = -correction(observations.data, link, peak), self._p
        of_beta = observations.named(error[:p]) / self.bse.to_numpy()
        omega_variances = np.diag(peak.covariance)[p:]
        of_omega = error[p:] / np.sqrt(np.where(omega_variances > 0, omega_variances, np.nan))
        self.approximation_error = pd.Series(
            [*of_beta, *observations.by_name(of_omega)], [*observations.names, *VARIANCES]
        )

    @property
    def params(self) -> pd.Series:
        """The coefficients."""
        return pd.Series(
            self._observations.named(self._peak.theta[: self._p]), self._observations.names
        )

    @property
    def bse(self) -> pd.Series:
        """The coefficients' standard errors."""
        basis = self._observations.basis
        variances = np.diag(basis @ self._peak.covariance[: self._p, : self._p] @ basis.T)
        return pd.Series(
            np.sqrt(np.where(variances > 0, variances, np.nan)), self._observations.names
        )

    def _parameters(self) -> tuple[Floats, Floats]:
        free, covariance = ~np.isnan(np.diag(self._peak.covariance)), self._peak.covariance
        try:
            root = np.linalg.cholesky(covariance[np.ix_(free, free)])
        except np.linalg.LinAlgError:
            raise InputError("The fit is not at a maximum, so it has no intervals.") from None
        noise = np.vstack([0 * self._noise[:1], self._noise, -self._noise])
        shifts = np.zeros_like(noise)
        shifts[:, free] = noise[:, free] @ root.T
        # Normal in the standard deviation: a small one's logarithm is far too uncertain.
        variances = (np.exp(self._peak.omega) * (1 + shifts[:, self._p :])) ** 2
        beta = self._observations.named(self._peak.theta[: self._p] + shifts[:, : self._p])
        return beta, self._observations.by_name(variances)

    def _summarise(self, draws: Floats, index: Any, alpha: float) -> pd.DataFrame:
        """The first draw is the estimate itself, which stands in for the mean."""
        return super()._summarise(draws, index, alpha).assign(mean=draws[0])

    def _convergence_notes(self) -> list[str]:
        if not self.converged and self.variances.max() > 50:
            return [
                "The fit did not converge: members or votes alone predict almost every outcome. "
                "Laplace's method fails on such data. Use the probit's sampler, method='mcmc'."
            ]
        errors = self.approximation_error
        if self.converged and (errors.abs() > 1).any():
            # The variances lead the coefficients astray, so one of them is named if it can be.
            suspects = errors[VARIANCES] if (errors[VARIANCES].abs() > 1).any() else errors
            worst = suspects.abs().idxmax()
            side = "high" if errors[worst] > 0 else "low"
            return [
                f"Laplace's approximation is poor here: a check by quadrature puts {worst} too "
                f"{side}, by over a standard error, and the other estimates may be wrong too. "
                "That comes of rare events, or of few rows for each member or vote. Use the "
                "sampler, method='mcmc'"
                + (", with link='probit'." if self.link == "logit" else ".")
            ]
        return super()._convergence_notes()

    def _normal(self) -> tuple[Floats, Information]:
        """The mean and information of theta's normal approximation, given the variances."""
        peak = self._peak
        mean = peak.theta + np.append(np.zeros(self._p), peak.skew)
        return mean, Information(peak.blocks, np.exp(2 * peak.omega))

    def _thetas(self, draws: int, rng: np.random.Generator) -> Iterator[Floats]:
        mean, information = self._normal()
        R = information.head_root()
        for _ in range(draws):
            for_head, for_b = np.split(rng.standard_normal(len(mean)), [information.n_head])
            head = R @ for_head
            yield mean + np.append(head, for_b / np.sqrt(information.B) - information.G @ head)

    def _draws(self, conditional: bool) -> Draws:
        beta, variances = self._parameters()
        if not conditional:
            return Draws(beta, variances)
        seen, mode, (mean, information) = self._observations, self._peak.theta, self._normal()
        rng = np.random.default_rng(self._seed)
        # A row has one b, and is summarised alone. So all the b's can share their own noise.
        noise = rng.standard_normal((information.n_head + 1, len(beta) - 1))
        head, for_b = information.head_root() @ noise[:-1], noise[-1]

        def around(places: Ints, deviations: Floats) -> Floats:
            return np.column_stack([mode[places], mean[places, None] + deviations])

        def intercepts(factor: str, levels: Ints) -> Floats:
            if factor == seen.data.factors[0]:
                return around(self._p + levels, head[self._p + levels])
            b = for_b / np.sqrt(information.B[levels, None]) - information.G[levels] @ head
            return around(information.n_head + levels, b)

        beta = seen.named(around(np.arange(self._p), head[: self._p]).T)
        return Draws(beta, variances, intercepts)

    def _intercepts(self, part: slice, alpha: float) -> pd.DataFrame:
        mode, sd = self._peak.theta[self._p :][part], np.sqrt(self._peak.intercept_variances[part])
        margin = ndtri(1 - alpha / 2) * sd
        return pd.DataFrame(
            {"mean": mode, "sd": sd, "lower": mode - margin, "upper": mode + margin}
        )

    def summary(self) -> Summary:
        facts = {**self._facts(), "Log-likelihood": f"{self.loglik:,.1f}"}
        facts |= {f"{name.title()} variance": f"{v:.3f}" for name, v in self.variances.items()}
        notes = self._convergence_notes() + self._observations.notes
        if self.converged and np.isnan(self._peak.covariance).any():
            notes.append("A variance is at or near zero, and the intervals treat it as known.")
        title = f"Crossed {self.link}, by Laplace's method"
        return Summary(title, facts, {"Estimates": self._estimates()}, notes)


class SampledFit(RollcallFit):
    """What :func:`fit` returns for ``method="mcmc"`` or ``"gibbs"``. Estimates are posterior means.

    Attributes
    ----------
    draws : dict
        From each coefficient's name, "variance[member]" and "variance[vote]" to an array of
        chains by draws.
    diagnostics : DataFrame
        ArviZ's rank-normalised ``r_hat``, ``ess_bulk`` and ``ess_tail`` for each of those.
        ``converged`` means that no ``r_hat`` is above 1.02 and no ``ess_bulk`` below 200.
        If they cannot be computed, they are missing and ``converged`` is false.
    latent : ndarray or None
        Chains by draws by rows, if ``keep_latent`` was set.
    prior : Prior
        The prior under which the draws were made.
    """

    def __init__(
        self,
        observations: Observations,
        method: str,
        prior: Prior,
        schedule: Schedule,
        chains: Chains,
        separating: Sequence[str] = (),
    ) -> None:
        self._observations, self._schedule, self._chains = observations, schedule, chains
        self.method, self.link, self.prior = method, "probit", prior
        variances = observations.by_name(chains.variances)
        self._values = np.concatenate([observations.named(chains.coefficients), variances], axis=-1)
        names = [*observations.names, *VARIANCES]
        self.draws = dict(zip(names, np.moveaxis(self._values, -1, 0), strict=True))
        self.variances = pd.Series(variances.mean(axis=(0, 1)), FACTORS)
        self.latent = chains.latent if schedule.keep_latent else None
        self.diagnostics = pd.DataFrame(np.nan, names, DIAGNOSTICS)
        self._prior_notes: list[str] = []
        self._failure = ""
        try:
            self._prior_notes = self._weigh_prior(separating)
            self.diagnostics = diagnose(self.draws)
        except Exception as error:  # whatever went wrong, it must not cost a finished run
            self._failure = f"{type(error).__name__}: {error}"
        self.converged = not unconverged(self.diagnostics)

    def _weigh_prior(self, separating: Sequence[str]) -> list[str]:
        names = self._observations.names
        arrays = self.prior._arrays(names, self._observations.data)
        led = led_by_prior(self._parameters()[0], arrays.mean, arrays.precision)
        notes = []
        if found := [name for name in np.array(names)[led].tolist() if name not in separating]:
            notes.append(
                f"The prior outweighs the data for {found}, or pulls hard against them, and moves "
                "any correlated coefficient too. Unless that is meant, centre and rescale the "
                "covariates, or widen Prior(variance=)."
            )
        if separating:
            notes.append(
                f"The prior outweighs the data for {', '.join(map(repr, separating))}: alone or "
                "with others, each predicts some outcomes perfectly, so only the prior keeps it "
                "finite."
            )
        return notes

    def _parameters(self) -> tuple[Floats, Floats]:
        flat = self._values.reshape(-1, self._values.shape[-1])
        return flat[:, :-2], flat[:, -2:]

    @property
    def params(self) -> pd.Series:
        """The coefficients' posterior means."""
        return pd.Series(self._parameters()[0].mean(axis=0), self._observations.names)

    @property
    def bse(self) -> pd.Series:
        """Their posterior standard deviations."""
        return pd.Series(self._parameters()[0].std(axis=0, ddof=1), self._observations.names)

    @cached_property
    def loglik(self) -> float:  # type: ignore[override]
        """Laplace's approximation to the likelihood, at the posterior means."""
        beta = self._chains.coefficients.mean(axis=(0, 1))
        omega = np.log(self._chains.variances.mean(axis=(0, 1))) / 2
        return Laplace(self._observations.data, "probit").evaluate(np.append(beta, omega)).loglik

    def _limits(self, z: float) -> tuple[pd.Series, pd.Series]:
        table = summarise(self._parameters()[0], self._observations.names, 2 * ndtr(-z))
        return table["lower"], table["upper"]

    def _draws(self, conditional: bool) -> Draws:
        beta, variances = self._parameters()
        some = slice(None, None, ceil(len(beta) / MOST_DRAWS))
        u = self._chains.intercepts.reshape(len(beta), -1)[some]

        def intercepts(factor: str, levels: Ints) -> Floats:
            return u[:, self._observations.part(factor)][:, levels].T

        return Draws(beta[some], variances[some], intercepts)

    def _thetas(self, draws: int, rng: np.random.Generator) -> Iterator[Floats]:
        shape = self._values.shape[:2]
        for spot in zip(
            *np.unravel_index(rng.integers(np.prod(shape), size=draws), shape), strict=True
        ):
            yield np.append(self._chains.coefficients[spot], self._chains.intercepts[spot])

    def _intercepts(self, part: slice, alpha: float) -> pd.DataFrame:
        draws = np.vstack(self._chains.intercepts[..., part]).astype(float)  # type: ignore[call-overload]
        return summarise(draws, range(draws.shape[1]), alpha)

    def to_arviz(self) -> Any:
        """Hand the draws to ArviZ, for its plots and diagnostics.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            The installed ArviZ's own type: the first before version 1, and the second since. Its
            ``posterior`` holds ``draws``, ``member_intercept`` and ``vote_intercept``. A DataTree
            allows no slash in a name, so there ``I(x / 10)`` becomes ``I(x ÷ 10)``.
        """
        data = self._observations
        intercepts = {f"{f}_intercept": self._chains.intercepts[..., data.part(f)] for f in FACTORS}
        # A coefficient may not share its name with a dimension, or with the intercepts.
        taken = ("chain", "draw", *FACTORS, *intercepts)
        draws = {f"coefficient[{k}]" if k in taken else k: v for k, v in self.draws.items()}
        dims = {f"{factor}_intercept": [factor] for factor in FACTORS}
        coords = {factor: levels.to_list() for factor, levels in data.levels.items()}
        arviz = import_arviz()
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=draws | intercepts, coords=coords, dims=dims)
        draws = {name.replace("/", "÷"): values for name, values in draws.items()}
        return arviz.from_dict({"posterior": draws | intercepts}, coords=coords, dims=dims)

    def _convergence_notes(self) -> list[str]:
        if self._failure:
            return [
                f"The draws were kept, but could not be checked for convergence ({self._failure})."
            ]
        if self.converged:
            return []
        other = ", or use method='mcmc'" if self.method == "gibbs" else ""
        poor = unconverged(self.diagnostics)
        return [f"The chains have not converged for {poor}. Raise draws, thin or burn{other}."]

    def summary(self) -> Summary:
        table = summarise(np.hstack(self._parameters()), list(self.draws), 0.05).map(
            "{:z.3f}".format
        )
        table = table.rename(columns={"lower": "2.5%", "upper": "97.5%"})
        table["R-hat"] = self.diagnostics["r_hat"].map("{:.2f}".format)
        table["effective"] = self.diagnostics["ess_bulk"].map("{:,.0f}".format)
        facts = {
            **self._facts(),
            "Draws": f"{self._schedule.chains} chains of {self._schedule.draws:,}",
        }
        title = "Crossed probit, by " + (
            "Gibbs sampling" if self.method == "gibbs" else "Hamiltonian sampling"
        )
        notes = self._convergence_notes() + self._prior_notes + self._observations.notes
        return Summary(title, facts, {"Posterior": table}, notes)
