"""Posterior predictive checks, and sensitivity to priors and starting values."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from votelab._core.arrays import Floats, Seed, generator
from votelab._core.errors import InputError, check_type, check_whole
from votelab._core.results import Summarised, Summary
from votelab._io.columns import read_identifier
from votelab.rollcall._fit import sample
from votelab.rollcall._likelihood import Prior
from votelab.rollcall._results import RollcallFit, SampledFit


@dataclass(frozen=True, repr=False, eq=False)
class PredictiveCheck(Summarised):
    """Features of the real votes, and of votes simulated from the fit.

    :func:`predictive_check` returns it.

    Attributes
    ----------
    observed : Series
        Each feature's value in the real votes.
    replicated : DataFrame
        Its simulated values: draws by features.
    """

    observed: pd.Series
    replicated: pd.DataFrame

    @property
    def table(self) -> pd.DataFrame:
        """Each feature's 95% range, and ``p``, the share of draws above it, with ties halved."""
        lower, upper = (row for _, row in self.replicated.quantile([0.025, 0.975]).iterrows())
        p = (np.sign(self.replicated - self.observed).mean() + 1) / 2
        return pd.DataFrame({"observed": self.observed, "lower": lower, "upper": upper, "p": p})

    def summary(self) -> Summary:
        table, draws = self.table, f"{len(self.replicated):,}"
        shown = table.map("{:.3f}".format)
        # Draws can show that a chance is small, but not that it is zero.
        shown.loc[table["p"] == 0, "p"] = f"none of {draws}"
        shown.loc[table["p"] == 1, "p"] = f"all of {draws}"
        tables = {"A p near 0 or 1 marks a misfit": shown}
        return Summary("Predictive check", {"Draws": draws}, tables)


def predictive_check(
    fit: RollcallFit, by: str | None = None, draws: int = 200, seed: Seed = 0
) -> PredictiveCheck:
    """Simulate the same members on the same votes, and compare with what they did.

    Parameters
    ----------
    fit
        The result of :func:`fit`, by any method.
    by
        A column of the fitted table, such as the party group. It adds a feature that the model does
        not fit directly: how often nobody in a group defects on a vote.
    draws
        The number of simulated data sets.
    seed
        For the random draws. The same seed gives the same result; ``None`` gives fresh ones.

    Returns
    -------
    PredictiveCheck
        Real and simulated values of the defection rate, the standard deviations of members' and of
        votes' rates, and the share of votes with no defection. All are proportions.

    Examples
    --------
    >>> from votelab import datasets, rollcall
    >>> senate = datasets.senate_109().iloc[:, :83].query("party != 'Indep'")
    >>> votes = rollcall.defections(
    ...     senate, group="party", keep="state", yes=1, no=6, absent=[0, 7, 9]
    ... )
    >>> fit = rollcall.fit(votes, method="laplace")
    >>> check = rollcall.predictive_check(fit, by="group")

    The parties are wholly united more often than the model expects.

    >>> united = check.table.loc["group-votes with none"]
    >>> print(f"{united['observed']:.2f}", united["p"] < 0.05)
    0.42 True
    """
    check_type(fit, RollcallFit, "the result of rollcall.fit()")
    check_whole("draws", draws, 2)
    seen, rng = fit._observations, generator(seed)
    data = seen.data
    codes = {name: values[data.order] for name, values in seen.codes.items()}
    if by is not None:
        groups = pd.factorize(read_identifier(seen.sheet, by))[0][data.order]
        codes["cell"] = pd.factorize(groups * len(seen.levels["vote"]) + codes["vote"])[0]
    rows = {name: np.bincount(values) for name, values in codes.items()}

    def features(y: Floats) -> dict[str, float]:
        rates = {name: np.bincount(values, y) / rows[name] for name, values in codes.items()}
        united = {"group-votes with none": np.mean(rates["cell"] == 0)} if by else {}
        return {
            "defection rate": y.mean(),
            "sd of members' rates": rates["member"].std(),
            "sd of votes' rates": rates["vote"].std(),
            "votes with none": np.mean(rates["vote"] == 0),
            **united,
        }

    noise = rng.normal if fit.link == "probit" else rng.logistic
    simulated = (
        data.predictor(theta) + noise(size=data.n_rows) > 0 for theta in fit._thetas(draws, rng)
    )
    replicated = pd.DataFrame([features(y.astype(float)) for y in simulated])
    return PredictiveCheck(pd.Series(features((data.direction + 1) / 2)), replicated)


def sensitivity(
    fit: SampledFit,
    priors: Mapping[str, Prior] | None = None,
    starts: Mapping[str, Mapping[str, float]] | None = None,
    *,
    seed: Seed = 1,
    n_jobs: int = 1,
) -> pd.DataFrame:
    """Sample again under other priors, and from other starting values.

    Each run has the original's method and number of draws. Give ``priors``, ``starts`` or both.

    Parameters
    ----------
    fit
        The result of :func:`fit`, by "mcmc" or "gibbs".
    priors
        A dict from a label to a :class:`Prior`.
    starts
        A dict from a label to starting values, which are a dict by the names in the fit's
        ``draws``, such as ``{"high": {"Intercept": 2}}``. Parameters not named start at random.
        These runs keep the fit's prior.
    seed
        For the new chains.
    n_jobs
        Workers for the chains. The result does not depend on it.

    Returns
    -------
    DataFrame
        One row a run, the "original" first. The columns are the posterior means of the coefficients
        and the two variances, the ``largest shift`` of any from the original, in the original's
        posterior standard deviations, and whether the run ``converged``.

    Examples
    --------
    >>> from votelab import datasets, rollcall
    >>> senate = datasets.senate_109().iloc[:, :83].query("party != 'Indep'")
    >>> votes = rollcall.defections(
    ...     senate, group="party", keep="state", yes=1, no=6, absent=[0, 7, 9]
    ... )
    >>> fit = rollcall.fit(votes, chains=2, draws=350, burn=50)
    >>> firm = rollcall.Prior(member_nu=100, member_s2=1)
    >>> table = rollcall.sensitivity(fit, priors={"firm": firm})
    >>> (table["largest shift"] > 2).to_dict()
    {'original': False, 'firm': True}
    """
    check_type(fit, SampledFit, "a sampled fit, not one by Laplace's method")
    check_type(priors or {}, Mapping, "priors as a dict from a label to a Prior")
    check_type(starts or {}, Mapping, "starts as a dict from a label to starting values")
    runs: list[tuple[str, Prior, Mapping[str, float]]] = [
        (label, prior, {}) for label, prior in (priors or {}).items()
    ]
    runs += [(label, fit.prior, start) for label, start in (starts or {}).items()]
    if not runs:
        raise InputError("Give priors= or starts=, each a dict from a label to a setting.")
    schedule, rng = replace(fit._schedule, keep_latent=False), generator(seed)
    fits = [
        fit,
        *(sample(fit._observations, fit.method, p, schedule, s, rng, n_jobs) for _, p, s in runs),
    ]
    labels = ["original", *(label for label, _, _ in runs)]
    table = pd.DataFrame([{name: v.mean() for name, v in f.draws.items()} for f in fits], labels)
    shifts = (table - table.iloc[0]).abs() / [values.std() for values in fit.draws.values()]
    return table.assign(
        **{"largest shift": shifts.max(axis=1)}, converged=[f.converged for f in fits]
    )
