"""The result of Laplace's method."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular
from scipy.special import ndtri

from votelab._core.arrays import Floats
from votelab._core.errors import InputError
from votelab._core.results import Summary
from votelab.rollcall._crossed import Information
from votelab.rollcall._laplace import Peak
from votelab.rollcall._observations import Observations
from votelab.rollcall._result import FACTORS, RollcallFit


class LaplaceFit(RollcallFit):
    """The result of ``method="laplace"``: approximate maximum likelihood, with no prior.

    Intercepts are conditional modes, and their intervals take the parameters as known.
    """

    def __init__(
        self, observations: Observations, link: str, peak: Peak, rng: np.random.Generator
    ) -> None:
        self._observations, self._peak, self._p = observations, peak, observations.data.p
        self.method, self.link = "laplace", link
        self.loglik, self.converged = float(peak.loglik), peak.converged
        self.variances = pd.Series(observations.by_name(np.exp(2 * peak.log_sd)), FACTORS)
        self._noise = rng.standard_normal((499, self._p + 2))

    @property
    def params(self) -> pd.Series:
        """The coefficients."""
        return pd.Series(
            self._observations.named(self._peak.point[: self._p]), self._observations.names
        )

    @property
    def bse(self) -> pd.Series:
        """Their standard errors."""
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
        variances = (np.exp(self._peak.log_sd) * (1 + shifts[:, self._p :])) ** 2
        beta = self._observations.named(self._peak.point[: self._p] + shifts[:, : self._p])
        return beta, self._observations.by_name(variances)

    def _summarise(self, draws: Floats, index: Any, alpha: float) -> pd.DataFrame:
        """The first draw is the estimate itself, which stands in for the mean."""
        return super()._summarise(draws, index, alpha).assign(mean=draws[0])

    def _convergence_notes(self) -> list[str]:
        if not self.converged and self.variances.max() > 50:
            return [
                "The fit did not converge: members or votes alone predict almost every outcome."
            ]
        return super()._convergence_notes()

    def _points(self, draws: int, rng: np.random.Generator) -> Iterator[Floats]:
        information = Information(self._peak.products, np.exp(2 * self._peak.log_sd))
        centre = self._peak.point + np.append(np.zeros(self._p), self._peak.skew)
        for _ in range(draws):
            head, tail = np.split(rng.standard_normal(len(centre)), [len(information.factor)])
            head = solve_triangular(information.factor.T, head)
            yield centre + np.append(
                head, tail / np.sqrt(information.diagonal) - information.slopes @ head
            )

    def _intercepts(self, part: slice, alpha: float) -> pd.DataFrame:
        mode, sd = self._peak.point[self._p :][part], np.sqrt(self._peak.intercept_variances[part])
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
