"""The result of sampling the posterior."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from votelab._core.arrays import Floats, Ints
from votelab._core.results import Summary
from votelab.rollcall._chains import Chains, Schedule
from votelab.rollcall._diagnostics import (
    DIAGNOSTICS,
    diagnose,
    import_arviz,
    led_by_prior,
    unconverged,
)
from votelab.rollcall._laplace import Laplace
from votelab.rollcall._observations import Observations
from votelab.rollcall._predictions import MOST_DRAWS, Draws
from votelab.rollcall._prior import Prior
from votelab.rollcall._result import FACTORS, VARIANCES, RollcallFit, summarise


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
