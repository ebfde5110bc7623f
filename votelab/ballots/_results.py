"""A fitted mixture."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri

from votelab._core.arrays import Floats, Seed, generator
from votelab._core.errors import InputError, check_probability, check_whole
from votelab._core.notes import some
from votelab._core.results import Estimate, Summary
from votelab._io.sheet import NewRows, Sheet
from votelab.ballots._covariance import (
    Errors,
    Uncertainty,
    bloc_shares,
    coefficients,
    errors,
    identified_count,
    levels_reached,
    logit_errors,
    nominal_count,
)
from votelab.ballots._data import Ballots
from votelab.ballots._likelihood import Ascent, Likelihood, Parameters, log_normalise
from votelab.ballots._mixture import Mixture, vote_again
from votelab.ballots._specification import Problem

MODELS = {"benter": "Benter", "plackett-luce": "Plackett-Luce"}


class MixtureFit(Estimate):
    """The result of :func:`fit`. Blocs are numbered from the largest; ``"noise"`` comes last.

    Attributes
    ----------
    support : DataFrame
        The chance of each candidate being a bloc's first choice, candidates by blocs.
    weights : Series
        Each bloc's share of the voters. With a formula, the average over the voters.
    dampening : Series
        By level. As in the paper, the first is 1 and, for Benter's model, the last is 0.
    mixture : Mixture
        The three together. It knows nothing of covariates.
    coefficients : DataFrame or None
        With a formula, its terms by blocs: log-odds of each bloc against the first.
    loglik : float
        The log-likelihood at the estimates, weighted if the ballots are.
    converged : bool
        Whether the winning climb ended at a maximum. It may not be the highest there is.
    trace : Series
        The log-likelihood at each iteration of the winning climb.
    climbs : DataFrame
        Where every start and move ended: its ``kind`` and ``loglik``. A climb that is well behind
        the best stops a little short of its maximum. On a very large election the search runs on a
        sample, and these log-likelihoods are the sample's.
    ballots : Ballots
        The ballots that were fitted.
    model : str
        "benter" or "plackett-luce".
    noise : bool
        Whether the last bloc ranks at random.
    method : str
        "fast" or "em".
    formula : str or None
        The formula for the blocs' weights.
    subsets : bool
        Whether each ranking was taken to cover all who took part.
    cov_type : str
        The kind of standard errors: "nonrobust" or "robust".
    """

    def __init__(
        self,
        _problem: Problem,
        _model: str,
        _method: str,
        _ascent: Ascent,
        _ends: list[tuple[str, float]],
    ) -> None:
        self._problem, self._voters = _problem, _problem.voters
        self.ballots, self.model, self.method = _problem.ballots, _model, _method
        self.subsets, self.cov_type = self._voters.subsets, _problem.cov_type
        sizes = bloc_shares(_ascent.params, self._voters)
        self._params = params = _ascent.params.largest_first(sizes)
        self._benter, self.noise = _model == "benter", params.noise
        average = log_normalise(np.log(bloc_shares(params, self._voters)))
        self.mixture = Mixture._from_parameters(
            Parameters(average, params.log_support, params.dampening, params.noise),
            self.ballots.candidates,
            self._benter,
            self.subsets,
        )
        self.support, self.weights = self.mixture.support, self.mixture.weights
        self.dampening = self.mixture.dampening
        self.loglik, self.converged = _ascent.loglik, _ascent.converged
        self.trace = pd.Series(_ascent.trace, name="loglik").rename_axis("iteration")
        self.climbs = pd.DataFrame(_ends, columns=["kind", "loglik"])
        self.formula: str | None = None
        self.coefficients: pd.DataFrame | None = None
        if covariates := _problem.covariates:
            values = coefficients(params, covariates.basis)
            self.formula = covariates.design.formula
            self.coefficients = pd.DataFrame(values, covariates.names, self.weights.index)

    @cached_property
    def n_params(self) -> int:
        """The free parameters that ballots like these can identify.

        For long ballots it is the count in the paper's Table 4. Short ones may identify fewer.
        """
        return identified_count(self._voters, self._params, self._benter)

    @property
    def bic(self) -> float:
        """``2 * loglik - n_params * log(voters)``.

        **Higher is better**, as in the paper; statsmodels reports the negative of this.
        """
        informative = self._voters.counts[self._voters.choices() > 0].sum()
        return 2 * self.loglik - self.n_params * float(np.log(informative))

    @property
    def bic_paper(self) -> float:
        """The criterion as the paper prints it, with twice the penalty."""
        return 2 * self.bic - 2 * self.loglik

    @cached_property
    def _all(self) -> pd.Series:
        """Every value, fixed ones too, in the order that the information uses."""
        values = {f"weight[{bloc}]": weight for bloc, weight in self.weights.items()}
        for bloc, column in self.support.items():
            values |= {f"support[{name}, {bloc}]": share for name, share in column.items()}
        values |= {f"dampening[{t}]": value for t, value in self.dampening.iloc[:-1].items()}
        if self.coefficients is not None:
            for bloc, column in self.coefficients.iloc[:, 1:].items():
                values |= {f"coefficient[{term}, {bloc}]": value for term, value in column.items()}
        return pd.Series(values)

    @cached_property
    def _estimated(self) -> np.ndarray:
        """Which of those values are estimated. No coefficient is fixed, and they come last."""
        fixed = np.flatnonzero(self._params.fixed(self._benter))
        return ~np.isin(np.arange(len(self._all)), fixed)

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        return Uncertainty(self._voters, self._params, self._benter, self.cov_type == "robust")

    @cached_property
    def _errors(self) -> Errors:
        basis = self._problem.covariates.basis if self._problem.covariates else None
        return errors(self._params, self._voters, self._uncertainty, basis)

    @property
    def params(self) -> pd.Series:
        """The estimates, by name.

        The names are like ``weight[1]``, ``support[Burton, 1]``, ``dampening[2]`` and
        ``coefficient[age, 2]``.
        """
        return self._all[self._estimated].rename("estimate")

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of ``params``, of the kind that ``cov_type`` names.

        Returns
        -------
        DataFrame
            A row and a column for each of ``params``; NaN for those listed in :attr:`boundary`.
        """
        covariance = self._errors.covariance[np.ix_(self._estimated, self._estimated)]
        return pd.DataFrame(covariance, self.params.index, self.params.index)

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
        reasons = pd.Series(self._errors.reasons, self._all.index, name="reason")
        return reasons[reasons != ""]

    def _limits(self, z: float) -> tuple[pd.Series, pd.Series]:
        """Shares get their interval on the logit scale; dampening's is cut at 0 and 1."""
        params = self.params
        values, width = params.to_numpy(), z * self.bse.to_numpy()
        limits = np.array([values - width, values + width])
        is_level = params.index.str.startswith("dampening")
        limits[:, is_level] = limits[:, is_level].clip(0, 1)
        is_share = params.index.str.startswith(("weight", "support"))
        shares = values[is_share].clip(None, 1 - 1e-16)
        limits[:, is_share] = _around(shares, width[is_share] / (shares * (1 - shares)))
        return pd.Series(limits[0], params.index), pd.Series(limits[1], params.index)

    def predict(self, new: NewRows = None, alpha: float = 0.05) -> pd.DataFrame:
        """Return the blocs' shares among voters with given covariates, whatever their ballots.

        Parameters
        ----------
        new
            A table of covariates, or a dict of values or lists. By default, the voters' own.
        alpha
            The interval covers with probability ``1 - alpha``.

        Returns
        -------
        DataFrame
            A row for each row of ``new``. The columns ``estimate``, ``lower`` and ``upper`` each
            hold a column for every bloc.
        """
        check_probability("alpha", alpha)
        if not self._problem.covariates:
            raise InputError("This fit has no formula, so every voter has the shares in .weights.")
        sheet = Sheet.of_new(self.ballots.covariates if new is None else new)
        covariates = self._problem.covariates.values_of(sheet)
        shares = np.exp(self._params.log_priors(covariates))
        width = ndtri(1 - alpha / 2) * logit_errors(self._params, covariates, self._uncertainty)
        parts = zip(("estimate", "lower", "upper"), (shares, *_around(shares, width)), strict=True)
        index, blocs = sheet.frame.index, self.weights.index
        return pd.concat({name: pd.DataFrame(x, index, blocs) for name, x in parts}, axis=1)

    def memberships(self, *, per_row: bool = False) -> pd.DataFrame:
        """Return each voter's probability of each bloc, given their ballot and any covariates.

        Parameters
        ----------
        per_row
            Follow the rows that were read, under the table's own index; a dropped row holds NaN.
            By default the rows follow ``ballots.to_frame()``.

        Returns
        -------
        DataFrame
            Ballots by blocs. Each row sums to one.
        """
        memberships = Likelihood(self._voters).posterior(self._params)[1]
        return self.mixture._by_ballot(self.ballots, memberships, per_row)

    def simulate(self, n_voters: int | None = None, *, seed: Seed = 0) -> Ballots:
        """Draw ballots from the fit, with lengths distributed as in the data.

        Parameters
        ----------
        n_voters
            How many to draw. By default, as many as were fitted. With weights, covariates or
            subsets, the same voters vote again, or a sample of ``n_voters`` of them, drawn at
            random with replacement.
        seed
            An integer or a NumPy generator, for the draws. ``None`` gives new ones each time.

        Returns
        -------
        Ballots
            The simulated election, with the candidates, parties and seats of the real one.
        """
        ballots, rng = self.ballots, generator(seed)
        if self.subsets or ballots._is_survey:
            if n_voters is None:
                return self._replicator()(rng)
            check_whole("n_voters", n_voters, 1)
            rows = rng.choice(len(ballots.counts), n_voters, p=ballots.counts / ballots.n_voters)
            return vote_again(self._params, ballots, self._voters, rows, rng)
        size = ballots.n_voters if n_voters is None else n_voters
        simulated = self.mixture.simulate(size, ballots.lengths(), seed=rng)
        simulated.seats, simulated.parties = ballots.seats, ballots.parties
        return simulated

    def _replicator(self) -> Callable[[np.random.Generator], Ballots]:
        """A function by which every voter votes again, light enough to send to a worker."""
        rows = np.repeat(np.arange(len(self._voters)), self._voters.counts)
        if not self.ballots._is_survey:  # whose rows keep their order
            rows = rows[np.argsort((self._voters.orders >= 0).sum(axis=1)[rows], kind="stable")]
        return partial(vote_again, self._params, self.ballots, self._voters, rows)

    def summary(self) -> Summary:
        """Describe the fit.

        Returns
        -------
        Summary
            The estimates, with standard errors in brackets; the log-likelihood; and the BIC.
        """
        levels = levels_reached(self._voters) * self._benter
        terms = [] if self.coefficients is None else list(self.coefficients.index)
        tables = _tables(self._all, self.bse, self.support, levels, terms)
        facts = {
            "Voters": f"{self.ballots.n_voters:,}",
            "Log-likelihood": f"{self.loglik:,.1f}",
            "Parameters": str(self.n_params),
            "BIC (higher is better)": f"{self.bic:,.0f}",
            "Converged": "yes" if self.converged else "no",
        }
        if self.cov_type == "robust":
            facts["Standard errors"] = "robust"
        notes = self._convergence_notes() + self._doubts() + boundary_notes(tables)
        return Summary(self._title(), facts, tables, notes + self._understood())

    def _understood(self) -> list[str]:
        return self._problem.notes + list(self.ballots._notes)

    def _doubts(self) -> list[str]:
        """Where the ballots cannot answer the question that was asked."""
        nominal = nominal_count(self._voters, self._params, self._benter)
        notes = identification_notes(self.n_params, nominal)
        return notes if self.coefficients is None else notes + coefficient_notes(self.boundary)

    def _convergence_notes(self) -> list[str]:
        remedy = "use method='fast'" if self.method == "em" else "try fewer blocs or terms"
        note = (
            f"The fit did not converge: it stopped after {len(self.trace) - 1:,} iterations "
            f"without converging on a maximum. If that is max_iter, raise it. Otherwise {remedy}."
        )
        return [] if self.converged else [note]

    def _title(self) -> str:
        k = len(self.weights)
        title = f"{MODELS[self.model]}, {k} bloc{'s' * (k > 1)}{' including noise' * self.noise}"
        return title + ", on subsets" * self.subsets + f", {self.formula}" * bool(self.formula)


def _around(shares: Floats, width: Floats) -> tuple[Floats, Floats]:
    """Limits that are ``width`` away on the logit scale."""
    return expit(logit(shares) - width), expit(logit(shares) + width)


def _tables(
    values: pd.Series, errors: pd.Series, support: pd.DataFrame, levels: int, terms: list[str]
) -> dict[str, pd.DataFrame]:
    """Lay out every value with its standard error, given the labels that the tables need."""
    brackets = errors.map(lambda se: " (n/a)" if np.isnan(se) else f" ({se:.3f})")
    cells = values.map("{:z.3f}".format) + brackets.reindex(values.index, fill_value="")
    # A coefficient of income in dollars would print as 0.000.
    for name in errors.index[errors.index.str.startswith("coefficient") & (errors < 0.001)]:
        cells[name] = f"{values[name]:.2e} ({errors[name]:.1e})"

    def by_bloc(kind: str, rows: pd.Index | list[str], blocs: pd.Index) -> pd.DataFrame:
        found = cells[cells.index.str.startswith(kind)].to_numpy()
        return pd.DataFrame(found.reshape(len(blocs), -1).T, rows, blocs)

    blocs, found = support.columns, {}
    if len(blocs) > 1:
        found["Weights"] = by_bloc("weight", ["weight"], blocs)
    found["Support"] = by_bloc("support", support.index, blocs)
    if levels:
        index = pd.RangeIndex(1, levels + 1, name="level")
        dampening = [cells[f"dampening[{t}]"] for t in index]
        found["Dampening"] = pd.DataFrame({"dampening": dampening}, index)
    if terms and len(blocs) > 1:
        found["Log-odds against bloc 1"] = by_bloc("coefficient", terms, blocs[1:])
    return found


def coefficient_notes(boundary: pd.Series) -> list[str]:
    loose = [name for name in boundary.index if name.startswith("coefficient")]
    note = (
        f"The ballots do not settle {some(loose)}: a bloc may hold all or none of some kind of "
        "voter, or be too like another bloc. Do not interpret these values. Try fewer blocs or "
        "terms, or merge categories."
    )
    return [note] if loose else []


def identification_notes(identified: int, nominal: int) -> list[str]:
    note = (
        f"Ballots like these identify only {identified} of the model's {nominal} parameters, so "
        "quite different blocs fit equally well. Ask for fewer."
    )
    return [note] if identified < nominal else []


def boundary_notes(shown: dict[str, pd.DataFrame]) -> list[str]:
    note = (
        "n/a: at a boundary or not identified (see .boundary), so a standard error would mislead. "
        "The other errors allow for little or none of the doubt about these values."
    )
    cells = (cell for table in shown.values() for cell in table.to_numpy().ravel())
    return [note] if any("n/a" in cell for cell in cells) else []
