"""A fitted mixture."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from votelab._core.arrays import Seed
from votelab._core.results import Estimate, Summary
from votelab.ballots._ballots import Ballots
from votelab.ballots._blocs.information import Uncertainty, uncertainty
from votelab.ballots._blocs.likelihood import Ascent, Likelihood
from votelab.ballots._blocs.mixture import Mixture

MODELS = {"benter": "Benter", "plackett-luce": "Plackett-Luce"}


class MixtureFit(Estimate):
    """The result of :func:`fit`. Blocs are numbered from the largest; ``"noise"`` comes last.

    Attributes
    ----------
    support : DataFrame
        Candidates by blocs.
    weights : Series
    dampening : Series
        By level. As in the paper, the first is 1 and, for Benter's model, the last is 0.
    mixture : Mixture
        The three together.
    loglik : float
    converged : bool
    n_params : int
        Free parameters, counted as in the paper's Table 4.
    bic : float
        ``2 * loglik - n_params * log(voters)``. **Higher is better**, as in the paper;
        statsmodels reports the negative of this.
    bic_paper : float
        The criterion as the paper prints it, with twice that penalty.
    trace : Series
        The log-likelihood at each iteration of the winning climb.
    climbs : DataFrame
        Where every start and move ended. On a very large election the search runs on a sample,
        and these log-likelihoods are the sample's.
    ballots, model, noise, method
        As given.
    """

    def __init__(
        self,
        _ballots: Ballots,
        _model: str,
        _method: str,
        _ascent: Ascent,
        _ends: list[tuple[str, float]],
    ) -> None:
        self.ballots, self.model, self.method = _ballots, _model, _method
        self._params = params = _ascent.params.largest_first()
        self._benter = _model == "benter"
        self.noise = params.noise
        self.mixture = Mixture._from_parameters(params, _ballots.candidates, self._benter)
        self.support, self.weights = self.mixture.support, self.mixture.weights
        self.dampening = self.mixture.dampening
        self.loglik, self.converged = _ascent.loglik, _ascent.converged
        self.trace = pd.Series(_ascent.trace, name="loglik").rename_axis("iteration")
        self.climbs = pd.DataFrame(_ends, columns=["kind", "loglik"])
        n = len(_ballots.candidates)
        self.n_params = params.n_blocs - 1 + params.n_free_blocs * (n - 1) + self._benter * (n - 2)
        penalty = self.n_params * float(np.log(_ballots.n_voters))
        self.bic, self.bic_paper = 2 * self.loglik - penalty, 2 * self.loglik - 2 * penalty

    @cached_property
    def _all(self) -> pd.Series:
        """Every value, fixed ones too, in the order that the information uses."""
        values = {f"weight[{bloc}]": weight for bloc, weight in self.weights.items()}
        for bloc, column in self.support.items():
            values |= {f"support[{name}, {bloc}]": share for name, share in column.items()}
        values |= {f"dampening[{t}]": value for t, value in self.dampening.iloc[:-1].items()}
        return pd.Series(values)

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        ballots = self.ballots
        likelihood = Likelihood(ballots.orders, ballots.counts, len(ballots.candidates))
        return uncertainty(likelihood, self._params, self._benter)

    @property
    def params(self) -> pd.Series:
        """The estimates, named like ``weight[1]``, ``support[Burton, 1]`` and ``dampening[2]``."""
        return self._all[~self._params.fixed(self._benter)].rename("estimate")

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of ``params``, from the empirical information."""
        covariance = pd.DataFrame(self._uncertainty.covariance, self._all.index, self._all.index)
        return covariance.loc[self.params.index, self.params.index]

    @property
    def bse(self) -> pd.Series:
        """Standard errors of ``params``; NaN for those listed in :attr:`boundary`."""
        return pd.Series(np.sqrt(np.diag(self.cov_params())), self.params.index, name="std err")

    @property
    def support_se(self) -> pd.DataFrame:
        """Standard errors in the shape of ``support``."""
        return self._as_support(self.bse)

    def _as_support(self, values: pd.Series) -> pd.DataFrame:
        blocs = self.support.columns
        cells = values.reindex(self._all.index).to_numpy()[len(blocs) :][: self.support.size]
        return pd.DataFrame(cells.reshape(len(blocs), -1).T, self.support.index, blocs)

    @property
    def boundary(self) -> pd.Series:
        """The parameters that have no standard error, each with the reason."""
        reasons = pd.Series(self._uncertainty.reasons, self._all.index, name="reason")
        return reasons[reasons != ""]

    def _limits(self, z: float) -> tuple[pd.Series, pd.Series]:
        """Shares get their interval on the logit scale; dampening's is cut at 0 and 1."""
        lower, upper = (limit.clip(0, 1) for limit in super()._limits(z))
        shares = self.params[~self.params.index.str.startswith("dampening")].clip(None, 1 - 1e-16)
        width = z * self.bse[shares.index] / (shares * (1 - shares))
        lower[shares.index] = expit(logit(shares) - width)
        upper[shares.index] = expit(logit(shares) + width)
        return lower, upper

    def memberships(self, *, per_row: bool = False) -> pd.DataFrame:
        """Return each ballot's probability of each bloc; see :meth:`Mixture.memberships`."""
        return self.mixture.memberships(self.ballots, per_row=per_row)

    def simulate(self, n_voters: int | None = None, *, seed: Seed = 0) -> Ballots:
        """Draw ballots from the fit, with lengths distributed as in the data."""
        size = self.ballots.n_voters if n_voters is None else n_voters
        simulated = self.mixture.simulate(size, self.ballots.lengths(), seed=seed)
        simulated.seats, simulated.parties = self.ballots.seats, self.ballots.parties
        return simulated

    def summary(self) -> Summary:
        """Return the estimates, with standard errors in brackets."""
        errors = self.bse.map(lambda se: " (n/a)" if np.isnan(se) else f" ({se:.3f})")
        cells = self._all.map("{:.3f}".format) + errors.reindex(self._all.index, fill_value="")
        k = len(self.weights)
        tables = {"Support": self._as_support(cells)}
        if k > 1:
            weights = pd.DataFrame([cells.iloc[:k].to_list()], ["weight"], self.weights.index)
            tables = {"Weights": weights, **tables}
        if self._benter:
            levels = cells.iloc[k + self.support.size :].to_list()
            tables["Dampening"] = pd.DataFrame({"dampening": levels}, self.dampening.index[:-1])
        facts = {
            "Voters": f"{self.ballots.n_voters:,}",
            "Log-likelihood": f"{self.loglik:,.1f}",
            "Parameters": str(self.n_params),
            "BIC (higher is better)": f"{self.bic:,.0f}",
            "Converged": "yes" if self.converged else "no",
        }
        notes = self._convergence_notes()
        if len(self.boundary):
            notes.append(
                "n/a: at a boundary or not identified (see .boundary), so a standard error would "
                "mislead. The other errors treat these values as known."
            )
        return Summary(self._title(), facts, tables, notes + self.ballots._understood())

    def _convergence_notes(self) -> list[str]:
        note = (
            f"The fit did not converge: it stopped after {len(self.trace) - 1:,} iterations "
            "without converging on a maximum. Raise max_iter, or try fewer blocs."
        )
        return [] if self.converged else [note]

    def _title(self) -> str:
        k = len(self.weights)
        return f"{MODELS[self.model]}, {k} bloc{'s' * (k > 1)}{' including noise' * self.noise}"
